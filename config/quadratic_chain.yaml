# System (6) of Diop, Fromion and Grizzle, with their own scheme: an EKF that is reset from the derivatives of
# the output at the delayed instant, and run forward to the present.
/**:
  ros__parameters:
    version: 1
    model: {type: quadratic_chain}
    observer: {type: resettable, source: differentiation, method: mollifier, window: 0.7}
    process_noise: {x3: 0.01}
    inputs:
      u: {topic: u, type: geometry_msgs/msg/PointStamped, interpolation: linear}
    sensors:
      output: {topic: output, type: geometry_msgs/msg/PointStamped, std: 0.002}
    simulation:
      duration: 3.0   # most solutions escape soon after
      rate: 100.0
      truth_radius: 0.5
      guess_radius: 10.0
      inputs:
        u: ["0.3 * sin(3 * t)"]
      tolerance: 0.1
