/**:
  ros__parameters:
    version: 1
    model: {type: "crane.py:crane"}
    observer: {type: resettable}
    inputs:
      push: {topic: trolley/imu, type: sensor_msgs/msg/Imu, fields: [linear_acceleration.x]}
    sensors:
      camera: {topic: load_offset, type: geometry_msgs/msg/PointStamped, fields: [point.x], std: 0.02}
    simulation:
      duration: 20.0
      rate: 20.0
      truth_std: {swing: 0.1, log_length: 0.6}
      inputs:
        push: ["0.5 * (t < 2)"]
      sensors:
        camera: {rate: 15.0, outliers: 0.02, delay: 0.08}
      tolerance: 0.05
