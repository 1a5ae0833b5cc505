/**:
  ros__parameters:
    model: {type: "swing.py:model"}
    observer: {type: resettable}
    sensors:
      camera: {topic: offset, type: geometry_msgs/msg/PointStamped, fields: [point.x], std: 0.02}
    simulation: {duration: 10.0, rate: 20.0, truth: {angle: 0.2, length: 9.0}, tolerance: 0.1}
