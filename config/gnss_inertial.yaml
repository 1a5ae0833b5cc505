# The pose of any vehicle, from an IMU and satellite fixes. It needs no guess and no standstill.
# x, y and z are east, north and up about the first fix. See docs/inertial.md.
/**:
  ros__parameters:
    version: 1
    model: {type: inertial, vibration: true, delay: true}
    observer: {type: resettable}
    process_noise:
      accelerometer: 0.02  # m/s²/√Hz
      gyro: 0.0005         # rad/s/√Hz
      accelerometer_vibration: 0.5
    inputs:
      imu: {topic: imu, type: sensor_msgs/msg/Imu, interpolation: linear, timeout: 0.5}
    sensors:
      gnss:
        topic: fix
        type: sensor_msgs/msg/NavSatFix
        use_covariance: true
        std: [1.5, 1.5, 3.0]  # where a message has no covariance
        # drift: {std: 1.5, time: 30.0}  # for a receiver without RTK, whose errors last
      rest:
        topic: imu
        type: sensor_msgs/msg/Imu
        std: [0.02, 0.02, 0.02, 0.002, 0.002, 0.002]
    estimator: {history: 512}
    node: {frame_id: map}
