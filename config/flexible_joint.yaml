# The angle of a link behind a flexible joint, from the motor's encoder alone.
/**:
  ros__parameters:
    version: 1
    model: {type: flexible_joint}
    observer:
      type: constant_gain
      # Only the link's angle enters the Jacobian, and as a cosine, so a full turn covers every state.
      box: {link: [-3.2, 3.2]}
      decay_rate: 2.0
      # As `check` designs it when this line is removed. With it, no solver is needed.
      gain: {motor: [9.921], motor_rate: [62.53], link: [9.808], link_rate: [6.874]}
    inputs:
      torque: {topic: joint_states, type: sensor_msgs/msg/JointState, fields: ["effort[0]"]}
    sensors:
      encoder: {topic: joint_states, type: sensor_msgs/msg/JointState, fields: ["position[0]"], std: 0.002}
    simulation:
      duration: 8.0
      rate: 200.0
      truth_radius: 2.0
      guess_radius: 10.0
      inputs:
        torque: ["0.5 * sin(2 * t)"]
      tolerance: 0.05
