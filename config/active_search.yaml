# A speed-limited drone localises a target in 3-D from range alone, with no initial guess.
# `--set sensing.type=circle` flies the other planner.
/**:
  ros__parameters:
    version: 1
    model: {type: static, dimensions: 3}
    observer: {type: resettable}
    initial_std: {x: 30.0, y: 30.0, z: 15.0}  # how far from the origin to look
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
      fence: {x: [-60.0, 60.0], y: [-60.0, 60.0], z: [3.0, 30.0]}
      standoff: 5.0
      radius: 10.0        # these three are the circle's
      angular_rate: 0.5
      height: 5.0
    simulation:
      duration: 30.0
      rate: 20.0
      truth_range: {x: 40.0, y: 40.0, z: 2.0}
      inputs:
        seeker: [0.0, 0.0, 10.0]
      vehicle_lag: 0.3
      sensors:
        radio: {rate: 10.0, delay: 0.05, dropouts: 0.05, outliers: 0.02}
      tolerance: 0.5
