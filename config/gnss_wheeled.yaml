# The pose of a wheeled vehicle, from an IMU, satellite fixes and its wheels' speed, which is negative in reverse.
# The IMU's x points about forward. x, y and z are east, north and up about the first fix. See docs/inertial.md.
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
        std: [2.2, 2.2, 4.4]  # where a message has no covariance, as from a phone
      wheels:
        topic: odom
        type: nav_msgs/msg/Odometry
        measurement: {type: wheel_speed, askew: true, scale: true}
        std: 0.1
      rest:
        topic: imu
        type: sensor_msgs/msg/Imu
        std: [0.02, 0.02, 0.02, 0.002, 0.002, 0.002]
    estimator: {history: 512}
    node: {frame_id: map}
