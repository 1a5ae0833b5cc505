# The node tests' one estimator. Each sensor measures the position, from another kind of message.
/**:
  ros__parameters:
    version: 1
    model: {type: constant_velocity, dimensions: 2}
    observer: {type: ekf}
    initial: {x: 1, y: 2.0}
    estimator: {coast_after: 1e3, coast_limit: 2e3}
    sensors:
      fix: {type: geometry_msgs/msg/PointStamped, measurement: position, std: 0.1, reliability: reliable}
      array: {measurement: position, std: 0.1}
      sonar: {fields: [range, field_of_view], measurement: position, std: 0.1}
      wheels:
        fields: [pose.pose.position.x, pose.pose.orientation.yaw]
        measurement: position
        std: 0.1
        use_covariance: true
