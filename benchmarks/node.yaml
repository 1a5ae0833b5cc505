# The six-state filter of the other benchmarks, on one Range topic.
/**:
  ros__parameters:
    version: 1
    model: {type: constant_velocity, dimensions: 3}
    observer: {type: ekf}
    initial: {x: 5.0}
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [0.0, 0.0, 0.0]}
        std: 0.1
