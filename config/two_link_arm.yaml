# The joint velocities of an arm, from its encoders and torques in one sensor_msgs/JointState topic.
# They are published by name on ~/state, as shoulder_velocity and elbow_velocity.
/**:
  ros__parameters:
    version: 1
    model: {type: two_link_arm, joints: [shoulder, elbow]}  # the names in the message, in any order there
    observer:
      type: riemannian            # its metric is derived from the model's Lagrangian
      forgetting_rate: 20.0       # higher bears more model error, lower passes less encoder noise
      box: {shoulder_velocity: [-5.0, 5.0], elbow_velocity: [-5.0, 5.0], torque: [-5.0, 5.0]}
    inputs:
      torque: {topic: joint_states, type: sensor_msgs/msg/JointState}
    sensors:
      angles:
        topic: joint_states
        type: sensor_msgs/msg/JointState
        std: 0.00044              # one count of 4096 a turn, over √12
    simulation:
      duration: 5.0
      rate: 500.0
      truth_std: {shoulder: 0.5, elbow: 0.5, shoulder_velocity: 1.0, elbow_velocity: 1.0}
      inputs:
        torque: ["3 * sin(2 * t)", "0.5 * cos(3 * t)"]
      sensors:
        angles: {noise: 0.0, resolution: 0.0015339807878856412}
      scored: [shoulder_velocity, elbow_velocity]
      tolerance: 0.15
