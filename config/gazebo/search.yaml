# The rover of world.sdf finds the beacon from its range alone. See docs/gazebo.md.
/**:
  ros__parameters:
    version: 1
    use_sim_time: true

    # The beacon
    model: {type: static, dimensions: 2}
    observer: {type: resettable}
    initial_std: {x: 6.0, y: 6.0}
    inputs:
      seeker:
        topic: navigation/odometry
        type: nav_msgs/msg/Odometry
        drift: {std: 0.2, time: 10.0}  # the rover's own position is an estimate
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker}
        std: 0.2
    node: {child_frame_id: beacon}

    # The planner
    sensing:
      type: experiment
      vehicle: differential
      max_speed: 0.8
      max_acceleration: 1.0
      max_turn_rate: 1.0
      fence: {x: [-8.0, 8.0], y: [-8.0, 8.0]}
      standoff: 1.0
      accuracy: 0.75
      out: ""  # write no file of what is learnt

    # The rover's own observer. Gazebo's odometry and fixes state no covariance, so each sensor has its `std`.
    # Nothing puts frames such as rover/base_link/imu on TF, so each has its `offset`.
    navigation:
      model: {type: ground_robot, dimensions: 2}
      observer: {type: ekf}
      sensors:
        wheels:
          topic: odom
          type: nav_msgs/msg/Odometry
          measurement: {type: twist, use: [vx, vy], scale: true}
          std: 0.05
        imu:
          topic: imu
          type: sensor_msgs/msg/Imu
          measurement: {type: imu, use: [yaw, wz], offset: [0.0, 0.0, 0.0]}
          std: [0.05, 0.01]
        gnss:
          topic: fix
          type: sensor_msgs/msg/NavSatFix
          measurement: {type: gnss, offset: [-0.25, 0.0, 0.3]}
          std: 0.3
      node:
        frame_id: map
        child_frame_id: base_link
        datum: [46.5, 8.0, 0.0]  # the world's spherical_coordinates
        rate: 20.0
        initial_pose_topic: navigation/initialpose
