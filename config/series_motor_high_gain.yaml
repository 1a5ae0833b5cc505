# The motor of series_motor.yaml, started far from its true state, with a gain that stays high.
/**:
  ros__parameters:
    version: 1
    model: {type: series_motor}
    observer: {type: high_gain, theta: 3.0}
    initial: {current: 1.0, speed: 0.0, load: 0.0}
    inputs:
      voltage: {topic: voltage, type: sensor_msgs/msg/BatteryState, fields: [voltage]}
    sensors:
      current: {topic: current, type: sensor_msgs/msg/BatteryState, fields: [current], std: 0.02}
    simulation:
      duration: 4.0
      rate: 200.0
      process_noise: 0.0
      truth_std: {current: 0.5, speed: 30.0, load: 0.1}
      inputs:
        voltage: ["50 + 5 * sin(t)"]
      scored: [load]
      tolerance: 0.05
