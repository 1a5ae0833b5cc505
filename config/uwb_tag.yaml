# A moving tag in 3-D from the ranges to four UWB anchors. Each message has the range, distanceFromTag,
# and its anchor's position, x, y and z. ROS reads a bare y as true, hence the quotes.
/**:
  ros__parameters:
    version: 1
    model: {type: constant_velocity, dimensions: 3}
    observer: {type: resettable}
    process_noise: {vx: 0.7, vy: 0.7, vz: 0.03}
    initial: {z: 1.0}
    initial_std: {z: 1.0, vz: 0.1}
    sensors:
      a3:
        topic: A3
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"]}
        std: 0.1
        gate: 0.999
      a5:
        topic: A5
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"]}
        std: 0.1
        gate: 0.999
      a9:
        topic: A9
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"]}
        std: 0.1
        gate: 0.999
      a12:
        topic: A12
        fields: [distanceFromTag]
        measurement: {type: range, origin: ["x", "y", "z"]}
        std: 0.1
        gate: 0.999
