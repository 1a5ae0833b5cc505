# A quadrotor in gusts searches a field for a radio beacon that starts out of reach. It needs the extra `physics`.
# One observer finds the vehicle from its IMU and satellite fixes, and another the beacon from that pose and ranges.
# See docs/quadrotor.md.
/**:
  ros__parameters:
    version: 1

    # The beacon
    model: {type: static, dimensions: 3}
    observer: {type: resettable}
    initial_std: {x: 50.0, y: 50.0, z: 2.0}  # anywhere in the field, and near the ground
    inputs:
      seeker:
        topic: navigation/odometry
        type: nav_msgs/msg/Odometry
        timeout: 0.5
        drift: {std: 1.1, time: 25.0}  # the pose is no better than the satellite fixes
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker}
        std: 0.3
        gate: 0.999
        reach: 35.0

    # The planner
    sensing:
      type: gramian
      max_speed: 6.0
      max_acceleration: 3.0
      fence: {x: [-60.0, 60.0], y: [-60.0, 60.0], z: [2.0, 30.0]}
      standoff: 10.0
      accuracy: 4.0
      estimate_timeout: 1.0
      radius: 15.0        # these three are for `type: circle`
      angular_rate: 0.4
      height: 12.0

    # The vehicle's own observer
    navigation:
      model: {type: inertial}
      observer: {type: resettable}
      initial_std:  # it starts in a hover, facing any way, with a gyro that was calibrated on the ground
        {vx: 0.5, vy: 0.5, vz: 0.5, roll: 0.1, pitch: 0.1, wx_bias: 0.002, wy_bias: 0.002, wz_bias: 0.002}
      process_noise: {accelerometer: 0.02, gyro: 0.001}
      inputs:
        imu: {topic: imu, type: sensor_msgs/msg/Imu, interpolation: linear, timeout: 0.5}
      sensors:
        gnss:
          topic: fix
          type: sensor_msgs/msg/NavSatFix
          std: 0.3
          drift: {std: 1.0, time: 30.0}
        gnss_velocity:
          topic: fix_velocity
          type: geometry_msgs/msg/TwistStamped
          frame_id: map
          measurement: velocity
          std: 0.1
      node:
        frame_id: map
        child_frame_id: base_link
        datum: [46.5, 8.0, 2000.0]  # the fence is in metres east, north and up of this
        rate: 25.0
      simulation:
        truth_std: {ax_bias: 0.1, ay_bias: 0.1, az_bias: 0.1, wx_bias: 0.002, wy_bias: 0.002, wz_bias: 0.002}
        sensors:
          gnss: {rate: 5.0, delay: 0.1}
          gnss_velocity: {rate: 5.0, delay: 0.1}

    simulation:
      duration: 150.0     # at most: a run ends 3 s after the beacon is found
      rate: 100.0
      vehicle: quadrotor
      gusts: 5.0
      truth: {x: 20.0}
      truth_range: {x: 35.0, y: 55.0, z: 2.0}
      inputs:
        seeker: [-52.0, -45.0, 12.0]
      sensors:
        radio: {rate: 10.0, delay: 0.05, dropouts: 0.05, outliers: 0.02}
      tolerance: 4.0
