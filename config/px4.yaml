# The pose of a PX4 vehicle, from a .ulg file as it is, or live from px4_msgs. It needs no guess.
# x, y and z are east, north and up about the first fix, and the body is forward, left and up. See docs/inertial.md.
/**:
  ros__parameters:
    version: 1
    model: {type: inertial, vibration: true, delay: true}
    observer: {type: resettable}
    process_noise:
      accelerometer: 0.05  # m/s²/√Hz
      gyro: 0.001          # rad/s/√Hz
    inputs:
      imu: {topic: fmu/out/sensor_combined, interpolation: linear, timeout: 0.5}
    sensors:
      gnss: {topic: fmu/out/vehicle_gps_position, use_covariance: true, std: [1.5, 1.5, 3.0]}
      velocity: {topic: fmu/out/vehicle_gps_position, use_covariance: true, std: 0.3}
      magnetometer:
        topic: fmu/out/vehicle_magnetometer
        measurement: {type: magnetometer, declination: true, bias: true}
        std: 4.0e-6  # tesla
      barometer: {topic: fmu/out/vehicle_air_data, std: 4.0}  # metres: the flow of air disturbs it
    estimator: {history: 512}
    node: {frame_id: map}
