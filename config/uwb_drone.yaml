# A small drone indoors, from its IMU, ranges to eight UWB anchors and a downward range sensor. It needs no guess.
# See docs/inertial.md.
/**:
  ros__parameters:
    version: 1
    model: {type: inertial, vibration: true}
    observer: {type: resettable}
    process_noise:
      accelerometer: 0.05  # m/s²/√Hz
      gyro: 0.003          # rad/s/√Hz
    inputs:
      imu: {topic: imu, type: sensor_msgs/msg/Imu, interpolation: linear, timeout: 1.0}
    sensors:
      range_1:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [-3.1845, -2.9914, 0.1523], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      range_2:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [-3.5415, 4.9369, 3.2063], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      range_3:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [3.0565, -3.0967, 0.1513], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      range_4:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [4.0599, -3.5101, 3.3284], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      range_5:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [-3.5851, -3.3776, 3.1397], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      range_6:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [3.1642, 4.5569, 0.1584], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      range_7:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [4.0904, 4.8346, 3.3616], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      range_8:
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [-3.1111, 4.5942, 0.1533], bias: true}
        std: 0.1
        drift: {std: 0.15, time: 3.0}
      height:
        type: sensor_msgs/msg/Range
        measurement: downward_range
        std: 0.05
