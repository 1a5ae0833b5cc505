# A fixed wing in a wind finds a beacon from its range.
/**:
  ros__parameters:
    model: {type: static, dimensions: 2}
    observer: {type: resettable}
    initial_std: {x: 150.0, y: 150.0}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      radio: {topic: range, type: sensor_msgs/msg/Range, measurement: {type: range, origin: seeker}, std: 3.0}
    sensing:
      type: experiment
      vehicle: fixed_wing
      min_speed: 14.0
      max_speed: 20.0
      max_acceleration: 2.0
      turning_radius: 50.0
      fence: {x: [-300.0, 300.0], y: [-300.0, 300.0]}
      standoff: 20.0
      accuracy: 2.0
    simulation:
      duration: 200.0
      rate: 10.0
      truth: {y: 100.0}
      truth_range: {x: 250.0, y: 150.0}
      inputs: {seeker: [0.0, -150.0]}
      vehicle_lag: 0.5
      wind: [2.0, 1.0]
      sensors: {radio: {rate: 2.0, dropouts: 0.05}}
      tolerance: 2.0
