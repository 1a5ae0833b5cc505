# Learn a DC motor's four constants from its current and speed, within its rated current and speed.
/**:
  ros__parameters:
    version: 1
    model: {type: dc_motor}
    observer: {type: ekf}
    inputs:
      voltage: {topic: voltage, type: std_msgs/msg/Float64}
    sensors:
      current: {topic: current, type: std_msgs/msg/Float64, std: 0.1}
      speed: {topic: speed, type: std_msgs/msg/Float64, std: 2.0}
    sensing:
      type: experiment
      accuracy: {resistance: 0.03, torque_constant: 0.0005, inertia: 0.00002, friction: 0.00002}
      inputs:
        voltage: {low: -12.0, high: 12.0, rate: 100.0}
      keep:
        current: [-4.0, 4.0]
        speed: [-120.0, 120.0]
    simulation:
      duration: 60.0
      rate: 50.0
      truth_range: {resistance: 0.6, torque_constant: 0.015, inertia: 0.0003, friction: 0.00015}
      scored: [resistance]
      tolerance: 0.03
