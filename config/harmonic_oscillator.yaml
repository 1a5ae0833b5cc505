# The example of Sanfelice and Praly, Convergence of Nonlinear Observers on R^n With a Riemannian Metric
# (Part II): find an oscillator's velocity and frequency from its position.
/**:
  ros__parameters:
    version: 1
    model: {type: harmonic_oscillator}
    observer:
      type: riemannian
      metric: auto                # the model's first, gramian (41); or adaptive (6), immersion, table
      forgetting_rate: 8.0
      box: {stiffness: [1.4, 4.0]}
      table:                      # for `observer-nodes design`; the paper has 360 x 100 points
        grid:
          phase: [-3.141592653589793, 3.141592653589793, 181.0]
          ratio: [4.0, 7.0, 16.0]
    sensors:
      position: {topic: position, type: geometry_msgs/msg/PointStamped, std: 0.001}
    simulation:
      duration: 10.0
      rate: 100.0
      truth: {position: 1.0, velocity: 0.5, stiffness: 2.0}
      truth_std: {position: 0.2, velocity: 0.2, stiffness: 0.2}
      tolerance: 0.2
