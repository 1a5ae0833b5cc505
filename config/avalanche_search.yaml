# A drone finds a buried avalanche beacon from its magnetic field, with no guess of its place or orientation.
# The field is in the frame of the pose, in units of what a nominal beacon gives at 10 m broadside.
/**:
  ros__parameters:
    version: 1
    model: {type: static, dimensions: 3}
    observer: {type: resettable}
    initial_std: {x: 20.0, y: 20.0, z: 3.0}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      receiver:
        topic: field
        type: geometry_msgs/msg/Vector3Stamped
        measurement: {type: dipole, origin: seeker, strength: 1000.0}
        std: 0.01         # as large as the field at 46 m
        gate: 0.999
    sensing:
      type: gramian
      max_speed: 5.0
      max_acceleration: 3.0
      fence: {x: [-60.0, 60.0], y: [-60.0, 60.0], z: [3.0, 30.0]}
      standoff: 5.0
      radius: 10.0        # these three are the circle's
      angular_rate: 0.5
      height: 5.0
    simulation:
      duration: 60.0
      rate: 20.0
      truth: {z: -1.5}
      truth_range: {x: 30.0, y: 30.0, z: 1.0}
      truth_std: {moment_x: 0.6, moment_y: 0.6, moment_z: 0.6}
      inputs:
        seeker: [0.0, 0.0, 10.0]
      vehicle_lag: 0.3
      sensors:
        receiver: {rate: 10.0, delay: 0.05, dropouts: 0.05, outliers: 0.02}
      tolerance: 0.5
