# A differential drive with a 70° camera that sees 25 m, in an L-shaped field with a pond.
/**:
  ros__parameters:
    model: {type: static, dimensions: 2}
    observer: {type: resettable}
    initial_std: {x: 25.0, y: 25.0}
    inputs:
      pose: {topic: odom, type: nav_msgs/msg/Odometry}
    sensors:
      camera: {topic: bearing, type: std_msgs/msg/Float64, std: 0.03, field_of_view: 1.22, reach: 25.0}
    sensing:
      type: experiment
      vehicle: differential
      max_speed: 1.5
      max_acceleration: 1.0
      max_turn_rate: 1.0
      fence:
        polygon: [-40.0, -40.0, 40.0, -40.0, 40.0, 20.0, 20.0, 20.0, 20.0, 40.0, -40.0, 40.0]
      keep_out:
        pond: [-15.0, -15.0, -5.0, -15.0, -5.0, -5.0, -15.0, -5.0]
      standoff: 2.0
      accuracy: 0.5
    simulation:
      duration: 400.0
      rate: 10.0
      truth_range: {x: 30.0, y: 30.0}
      inputs: {pose: [-35.0, 0.0, 1.0]}
      vehicle_lag: 0.2
      sensors: {camera: {rate: 5.0, dropouts: 0.1, delay: 0.1}}
