# A ground robot in 3-D from wheel odometry and an IMU, with the topics of a Clearpath Jackal.
# For flat ground, set dimensions to 2 and use [yaw, wz] of the IMU.
/**:
  ros__parameters:
    version: 1
    model: {type: ground_robot, dimensions: 3}
    observer: {type: ekf}
    initial_std: {x: 0.001, y: 0.001, z: 0.001} # the odom frame begins where the robot stands
    sensors:
      wheels:
        topic: jackal_velocity_controller/odom
        type: nav_msgs/msg/Odometry
        measurement: {type: twist, use: [vx, vy, vz]} # skid steering spoils the turn rate, wz
        use_covariance: true
        std: 0.05 # where a message gives no covariance
      imu:
        topic: imu/data
        type: sensor_msgs/msg/Imu
        measurement: {type: imu, use: [roll, pitch, yaw, wx, wy, wz]}
        use_covariance: true
        std: 0.01
    estimator: {excitation_window: 0.0} # nothing here sees the position, so do not warn of that
    node: {frame_id: odom, child_frame_id: base_link}
