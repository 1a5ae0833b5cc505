# A drone localises a target from range alone.
/**:
  ros__parameters:
    version: 1
    model: {type: static, dimensions: 2}
    observer: {type: ekf}
    process_noise: {x: 0.05, y: 0.05}
    initial_std: {x: 3.0, y: 3.0}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker}
        std: 0.3
    sensing: {type: circle, radius: 10.0, angular_rate: 0.5, rate: 20.0}
    simulation:
      duration: 30.0
      rate: 20.0
      truth_radius: 4.0
      sensors:
        radio: {rate: 9.0}
      tolerance: 0.5
