# The example of Bernard, Mimmo and Marconi, On the Semi-Global Stability of an EK-Like Filter:
# a seeker circles its own estimate of a Van der Pol target, and measures the squared distance.
/**:
  ros__parameters:
    version: 1
    model: {type: van_der_pol}
    observer:
      type: kalman_like
      forgetting_rate: 20.0       # the paper's 8400 would forget all between two samples
    initial_std: {x: 1.0, y: 1.0} # the paper's S(0) = I
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      radio:
        topic: squared_range
        type: sensor_msgs/msg/Range
        measurement: {type: squared_range, origin: seeker}
        std: 10.0                 # the paper's R = 1, at 100 Hz
    estimator: {excitation_window: 0.2, min_excitation: 5.0}
    sensing: {type: circle, radius: 15.0, angular_rate: 30.0, rate: 100.0}
    simulation:
      duration: 10.0
      rate: 100.0
      truth_radius: 10.0
      guess_radius: 10.0
      sensors:
        radio: {noise: 0.0}       # as in the paper
      tolerance: 0.1
