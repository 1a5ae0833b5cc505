# A first guess from the topics of eight: a fixed beacon, from a moving seeker's position and one range.
# Not used: beacon.
# `observer-nodes list` shows the other models, and `observer-nodes tune` fits the noise.
/**:
  ros__parameters:
    version: 1
    model:
      type: static
      dimensions: 2
    observer:
      type: resettable  # `observer-nodes compare` tries the others
    inputs:
      pose:  # 121 messages at 2 Hz
        topic: pose
        type: geometry_msgs/msg/PoseStamped
        fields: [pose.position.x, pose.position.y]
    sensors:
      range:  # 120 messages at 2 Hz
        topic: range
        type: sensor_msgs/msg/Range
        fields: [range]
        measurement:
          type: range
          origin: pose
          scale: true
        std: 1.6  # from sample to sample it is 0.52; this allows for slow errors too
