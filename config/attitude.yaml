# The attitude of a body, from an IMU and a magnetometer. The world is east, magnetic north and up.
# Without a magnetometer, remove `mag`: the heading then drifts from where it began. See docs/inertial.md.
/**:
  ros__parameters:
    version: 1
    model: {type: attitude}
    observer: {type: ekf}
    inputs:
      imu: {topic: imu, type: sensor_msgs/msg/Imu, interpolation: linear, timeout: 0.5}
    sensors:
      gravity: {topic: imu, type: sensor_msgs/msg/Imu, std: 0.5}
      rest: {topic: imu, type: sensor_msgs/msg/Imu, std: 0.002}
      mag:
        topic: mag
        type: sensor_msgs/msg/MagneticField
        measurement: {type: magnetometer, bias: true}
        std: 4.0e-6  # tesla
