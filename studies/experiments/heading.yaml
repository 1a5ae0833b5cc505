# A holonomic seeker whose values end in a heading, with a camera that sees all round.
/**:
  ros__parameters:
    model: {type: static, dimensions: 2}
    observer: {type: resettable}
    initial_std: {x: 40.0, y: 40.0}
    inputs:
      pose: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      camera: {topic: bearing, type: std_msgs/msg/Float64, std: 0.05}
    sensing:
      type: gramian
      max_speed: 2.0
      max_acceleration: 1.0
      fence: {x: [-60.0, 60.0], y: [-60.0, 60.0]}
      accuracy: 1.0
    simulation:
      duration: 150.0
      rate: 10.0
      truth_range: {x: 50.0, y: 50.0}
      inputs: {pose: [0.0, 0.0, 2.5]}
      vehicle_lag: 0.3
      tolerance: 1.0
