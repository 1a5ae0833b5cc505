# Find a fixed beacon in the plane from a moving seeker's pose and a range whose scale is not known.
/**:
  ros__parameters:
    version: 1
    model: {type: static, dimensions: 2}
    observer: {type: resettable}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped, fields: [pose.position.x, pose.position.y]}
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker, scale: true}
        std: 0.6
    estimator: {excitation_window: 120.0}   # a slow seeker needs this long to see the beacon from two sides
    simulation:
      duration: 120.0
      rate: 5.0
      truth_radius: 50.0
      truth_std: {range_scale: 0.05}
      inputs:
        seeker: ["30 * sin(0.1 * t)", "20 * sin(0.2 * t)"]
      sensors:
        radio: {rate: 2.1}
