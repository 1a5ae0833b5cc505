# A speed-limited vehicle finds and tracks a moving target in the plane from range alone, with no initial guess.
/**:
  ros__parameters:
    version: 1
    model: {type: constant_velocity, dimensions: 2}
    observer: {type: resettable}
    process_noise: {vx: 0.05, vy: 0.05}
    initial_std: {x: 30.0, y: 30.0, vx: 1.0, vy: 1.0}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker}
        std: 0.3
        gate: 0.999
    sensing:
      type: gramian
      max_speed: 5.0
      max_acceleration: 3.0
      fence: {x: [-150.0, 150.0], y: [-150.0, 150.0]}
      standoff: 5.0
      radius: 10.0        # these two are the circle's
      angular_rate: 0.5
    simulation:
      duration: 60.0
      rate: 20.0
      truth_range: {x: 40.0, y: 40.0, vx: 1.0, vy: 1.0}
      vehicle_lag: 0.3
      sensors:
        radio: {rate: 10.0, delay: 0.05, dropouts: 0.05, outliers: 0.02}
      tolerance: 1.0
