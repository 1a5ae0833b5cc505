# A holonomic seeker finds three beacons from their ranges, and keeps off each.
/**:
  ros__parameters:
    model: {type: "models.py:three_beacons"}
    observer: {type: resettable}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      a: {topic: range_a, type: sensor_msgs/msg/Range, std: 0.3}
      b: {topic: range_b, type: sensor_msgs/msg/Range, std: 0.3}
      c: {topic: range_c, type: sensor_msgs/msg/Range, std: 0.3}
    sensing:
      type: gramian
      max_speed: 3.0
      max_acceleration: 2.0
      fence: {x: [-50.0, 50.0], y: [-50.0, 50.0]}
      targets:
        a: {position: [a_x, a_y]}
        b: {position: [b_x, b_y]}
        c: {position: [c_x, c_y], standoff: 5.0}
      standoff: 3.0
      accuracy: 0.5
    simulation:
      duration: 120.0
      rate: 10.0
      truth: {a_y: 10.0, b_y: 10.0, c_y: 10.0}
      truth_range: {a_x: 40.0, a_y: 30.0, b_x: 40.0, b_y: 30.0, c_x: 40.0, c_y: 30.0}
      inputs: {seeker: [0.0, -30.0]}
      vehicle_lag: 0.3
      sensors: {a: {rate: 5.0}, b: {rate: 4.0}, c: {rate: 2.0}}
