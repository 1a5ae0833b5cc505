# A pendulum whose drive is too weak to lift it, between two end stops.
/**:
  ros__parameters:
    model: {type: "models.py:weak_pendulum"}
    observer: {type: ekf}
    inputs:
      torque: {topic: torque}
    sensors:
      encoder: {topic: angle, std: 0.02}
    sensing:
      type: experiment
      accuracy: {length: 0.005, friction: 0.01, gain: 0.04}
      inputs:
        torque: {low: -0.5, high: 0.5}
      keep:
        angle: [-0.6, 0.6]
    simulation:
      duration: 200.0
      rate: 20.0
      truth_range: {length: 0.2, friction: 0.08, gain: 0.3}
