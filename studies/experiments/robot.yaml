# A robot finds its own pose from one beacon and a coarse compass, and calibrates its wheels and its antenna.
/**:
  ros__parameters:
    model: {type: "models.py:uncalibrated_robot"}
    observer: {type: resettable}
    inputs:
      speed: {topic: cmd_vel, type: geometry_msgs/msg/Twist, fields: [linear.x]}
      turn: {topic: cmd_vel, type: geometry_msgs/msg/Twist, fields: [angular.z]}
    sensors:
      range: {topic: range, std: 0.1}
      compass: {topic: compass, std: 0.2}
    sensing:
      type: experiment
      accuracy: {x: 0.3, "y": 0.3, yaw: 0.1, speed_scale: 0.03, turn_scale: 0.03, arm_x: 0.08, arm_y: 0.08}
      inputs:
        speed: {low: 0.0, high: 1.0, rate: 2.0}
        turn: {low: -1.0, high: 1.0}
      fence: {x: [-12.0, 12.0], y: [-12.0, 12.0]}
    simulation:
      duration: 150.0
      rate: 10.0
      truth_range: {x: 3.0, y: 3.0, yaw: 3.14, speed_scale: 0.15, turn_scale: 0.15, arm_x: 0.4, arm_y: 0.4}
      sensors: {range: {rate: 5.0}, compass: {rate: 2.0}}
