# A planar robot from wheel odometry and the ranges to four surveyed beacons, whose common scale is not known.
# The numbers are those of the mower in "Plaza 1" of Djugash, Hamner and Roth.
/**:
  ros__parameters:
    version: 1
    model: {type: unicycle}
    observer: {type: ekf}
    process_noise: {speed: 0.05, turn_rate: 0.003}
    initial: {x: 0.0, y: 0.0, yaw: 4.222}
    initial_std: {x: 0.1, y: 0.1, yaw: 0.05}
    inputs:
      odometry: {topic: odom, type: nav_msgs/msg/Odometry}
    sensors:
      beacon_0:
        topic: range_0
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [-46.623234, 11.025549], scale: true}
        std: 0.55
      beacon_1:
        topic: range_1
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [11.036124, -6.958689], scale: true}
        std: 0.55
      beacon_5:
        topic: range_5
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [-17.664893, 59.009181], scale: true}
        std: 0.55
      beacon_6:
        topic: range_6
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: [22.053129, 23.848482], scale: true}
        std: 0.55
    estimator: {excitation_window: 20.0}
    node: {frame_id: map, child_frame_id: base_link}   # add `rate: 20.0` for a pose between the ranges
    simulation:
      duration: 120.0
      rate: 5.0
      truth: {yaw: 4.222, range_scale: 1.07}
      inputs:
        odometry: ["1 + 0.5 * sin(0.1 * t)", "0.05"]
      tolerance: 1.0
