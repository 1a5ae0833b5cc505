# A differential drive finds a beacon from its range alone, inside a fence and around an obstacle.
# The sensing node reads the pose from `odom`, and publishes Twist on `cmd_vel`.
/**:
  ros__parameters:
    version: 1
    model: {type: static, dimensions: 2}
    observer: {type: resettable}
    initial_std: {x: 6.0, y: 6.0}   # how far from the origin to look
    inputs:
      seeker: {topic: odom, type: nav_msgs/msg/Odometry}
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker}
        std: 0.2
    sensing:
      type: experiment
      vehicle: differential
      max_speed: 0.6
      max_acceleration: 1.0
      max_turn_rate: 1.0
      fence: {x: [-8.0, 8.0], y: [-8.0, 8.0]}
      keep_out:
        shed: [2.0, -1.0, 4.0, -1.0, 4.0, 1.0, 2.0, 1.0]
      standoff: 0.5
      accuracy: 0.25
    simulation:
      duration: 60.0
      rate: 20.0
      truth: {x: 0.0, y: 4.5}
      truth_range: {x: 7.0, y: 2.5}
      vehicle_lag: 0.15
      sensors:
        radio: {rate: 5.0, delay: 0.05, dropouts: 0.05}
      tolerance: 0.25
