# A speed-limited drone localises a target in 3-D from range alone.
# `--set sensing.type=circle` flies the other planner.
/**:
  ros__parameters:
    version: 1
    model: {type: static, dimensions: 3}
    observer: {type: ekf, iterations: 5}
    initial: {x: 25.0, y: 10.0}
    initial_std: {x: 2.0, y: 2.0, z: 1.0}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker}
        std: 0.3
    sensing:
      type: gramian
      max_speed: 5.0
      max_acceleration: 3.0
      fence: {x: [-60.0, 60.0], y: [-60.0, 60.0], z: [3.0, 30.0]}
      standoff: 5.0
      radius: 15.0        # these three are the circle's
      angular_rate: 0.33
      height: 10.0
    simulation:
      duration: 30.0
      rate: 20.0
      truth: {x: 25.0, y: 10.0}
      truth_range: {x: 3.0, y: 3.0, z: 1.0}
      inputs:
        seeker: [0.0, 0.0, 10.0]
      vehicle_lag: 0.3
      sensors:
        radio: {rate: 10.0, delay: 0.05, dropouts: 0.05}
      tolerance: 0.5
