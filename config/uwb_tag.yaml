# A moving tag in 3-D from the ranges to four UWB anchors, with no guess of where it starts. Each message has the
# range, distanceFromTag, and its anchor's position, x, y and z. ROS reads a bare y as true, hence the quotes.
#
# Anchors 2 m apart turn 2 cm of range bias into half a metre of bearing at 50 m. So each has a bias state.
/**:
  ros__parameters:
    version: 1
    model: {type: constant_velocity, dimensions: 3}
    observer: {type: resettable}
    initial: {z: 1.0}   # the tag rides on a ground vehicle
    initial_std: {z: 0.5, vz: 0.01, bias_3: 0.015, bias_5: 0.015, bias_9: 0.015, bias_12: 0.015}
    process_noise:
      {vx: 0.5, vy: 0.5, z: 0.02, vz: 0.0, bias_3: 0.001, bias_5: 0.001, bias_9: 0.001, bias_12: 0.001}
    sensors:
      a3:
        topic: A3
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"], bias: bias_3}
        std: 0.08
        gate: 0.999
      a5:
        topic: A5
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"], bias: bias_5}
        std: 0.08
        gate: 0.999
      a9:
        topic: A9
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"], bias: bias_9}
        std: 0.08
        gate: 0.999
      a12:
        topic: A12
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"], bias: bias_12}
        std: 0.08
        gate: 0.999
    simulation:
      duration: 30.0
      rate: 10.0
      truth: {z: 1.0}
      truth_radius: 15.0
      process_noise: 0.3
      sensors:   # `given` is the anchor's position in each message
        a3: {given: [2.6, -0.9, 2.0], outliers: 0.02}
        a5: {given: [-2.6, 0.9, 2.0], outliers: 0.02}
        a9: {given: [-1.8, 0.9, 0.5], outliers: 0.02}
        a12: {given: [-2.6, -0.9, 2.0], outliers: 0.02}
      scored: ["x", "y"]
      tolerance: 2.0
