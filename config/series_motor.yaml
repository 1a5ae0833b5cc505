# The speed and load torque of a series DC motor from its current alone. The load doubles after 6 s.
/**:
  ros__parameters:
    version: 1
    model: {type: series_motor}
    observer:
      type: adaptive_gain
      theta: 5.0                  # the highest gain
    inputs:
      voltage: {topic: voltage, type: sensor_msgs/msg/BatteryState, fields: [voltage]}
    sensors:
      current: {topic: current, type: sensor_msgs/msg/BatteryState, fields: [current], std: 0.02}
    simulation:
      duration: 10.0
      rate: 200.0
      process_noise: 0.0
      truth_std: {current: 0.5, speed: 30.0, load: 0.1}
      inputs:
        voltage: ["50 + 5 * sin(t)"]
      jumps:
        load_step: {time: 6.0, by: {load: 0.5}}
      scored: [load]
      tolerance: 0.05
