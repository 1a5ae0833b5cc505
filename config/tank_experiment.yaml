# Two tanks with one level sensor. At a steady level, the pump's gain and the outlets cannot be told apart.
# The planner works the pump until all three are known, and neither tank may overflow.
/**:
  ros__parameters:
    version: 1
    model: {type: two_tanks}
    observer: {type: ekf}
    inputs:
      pump: {topic: pump, type: std_msgs/msg/Float64}
    sensors:
      level: {topic: level, type: std_msgs/msg/Float64, std: 0.005}
    sensing:
      type: experiment
      states: [pump_gain, upper_outlet, lower_outlet]
      accuracy: {pump_gain: 0.003, upper_outlet: 0.002, lower_outlet: 0.002}
      rate: 2.0
      inputs:
        pump: {low: 0.0, high: 1.0, rate: 0.5}
      keep:
        upper: [-.inf, 0.6]
        lower: [-.inf, 0.6]
    simulation:
      duration: 600.0
      rate: 2.0
      truth_range: {pump_gain: 0.012, upper_outlet: 0.009, lower_outlet: 0.009, upper: 0.03, lower: 0.03}
      scored: [pump_gain, upper_outlet, lower_outlet]
      tolerance: 0.002
