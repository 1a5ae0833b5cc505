# A seeker flies one short arc and then stops. From there on the ranges say nothing of the beacon's bearing:
# the system is observable, but not uniformly so. The guess may be kilometres off.
/**:
  ros__parameters:
    version: 1
    model: {type: static, dimensions: 2}
    observer: {type: gpebo}
    initial_std: {x: 10.0, y: 10.0}
    inputs:
      seeker: {topic: pose, type: geometry_msgs/msg/PoseStamped}
    sensors:
      radio:
        topic: range
        type: sensor_msgs/msg/Range
        measurement: {type: range, origin: seeker}
        std: 0.1
    simulation:
      duration: 10.0
      rate: 20.0
      truth_radius: 30.0
      guess_radius: 1000.0
      inputs:
        seeker: ["10 * cos(min(t, 3))", "10 * sin(min(t, 3))"]
