# A pendulum's velocity from its angle, by the unscented Kalman filter.
/**:
  ros__parameters:
    version: 1
    model: {type: pendulum, joint: pivot}
    observer: {type: ukf}
    process_noise: {velocity: 0.05}
    inputs:
      torque: {value: 0.0}
    sensors:
      angle: {topic: joint_states, type: sensor_msgs/msg/JointState, std: 0.002}
    simulation:
      duration: 5.0
      rate: 100.0
      truth_std: {angle: 2.0, velocity: 5.0}
      tolerance: 0.1
