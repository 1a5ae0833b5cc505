# A pendulum's velocity from its angle, by the reduced-order observer. Its one coordinate is derived
# from the Lagrangian, and the error decays at half the forgetting rate from any start.
/**:
  ros__parameters:
    version: 1
    model: {type: pendulum, joint: pivot}
    observer: {type: reduced_order, forgetting_rate: 10.0}
    inputs:
      torque: {value: 0.0}        # or the topic and type of the angle, to read the joint's effort
    sensors:
      angle: {topic: joint_states, type: sensor_msgs/msg/JointState, std: 0.002}
    simulation:
      duration: 5.0
      rate: 100.0
      truth_std: {angle: 2.0, velocity: 5.0}
      tolerance: 0.1
