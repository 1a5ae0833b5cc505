# System (4) of Diop, Fromion and Grizzle, with x2 = -y''/(2u) derived from the model. The input passes through
# zero and later stops. There the formula is singular, and the observer follows the branch that it was on.
/**:
  ros__parameters:
    version: 1
    model: {type: squared_rate}
    observer: {type: differentiation, method: savitzky_golay, window: 0.5, max_error: 0.02}
    inputs:
      u: {topic: u, type: geometry_msgs/msg/PointStamped, interpolation: linear}
    sensors:
      output: {topic: output, type: geometry_msgs/msg/PointStamped, std: 0.001}
    simulation:
      duration: 12.0
      rate: 100.0
      truth_radius: 3.0
      inputs:
        u: ["cos(t) * (t < 7.854)"]
      tolerance: 0.5
