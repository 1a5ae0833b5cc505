# A drone seeks a radio tag by its signal strength.
/**:
  ros__parameters:
    model: {type: "models.py:radio_tag"}
    observer: {type: resettable}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      rssi: {topic: rssi, type: std_msgs/msg/Float64, std: 4.0}
    sensing:
      type: gramian
      max_speed: 8.0
      max_acceleration: 3.0
      fence: {x: [-200.0, 200.0], y: [-200.0, 200.0]}
      accuracy: 10.0
      sample_rate: 1.0
    simulation:
      duration: 400.0
      rate: 10.0
      truth_range: {x: 150.0, y: 150.0, power: 8.0, exponent: 0.5}
      vehicle_lag: 0.3
      sensors: {rssi: {rate: 1.0}}
      tolerance: 10.0
