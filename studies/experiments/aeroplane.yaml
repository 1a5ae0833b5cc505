# The same job with the aeroplane in the model, and only bounds, rates and `keep` in the settings.
/**:
  ros__parameters:
    model: {type: "models.py:aeroplane"}
    observer: {type: resettable}
    inputs:
      speed: {topic: speed}
      turn: {topic: turn}
    sensors:
      pose: {topic: pose, std: [1.0, 1.0, 0.03]}
      range: {topic: range, std: 3.0}
    sensing:
      type: experiment
      states: ["x", "y"]
      accuracy: 2.0
      inputs:
        speed: {low: 14.0, high: 20.0, rate: 2.0}
        turn: {low: -0.3, high: 0.3, rate: 0.5}
      keep:
        east: [-200.0, 200.0]
        north: [-200.0, 200.0]
    simulation:
      duration: 200.0
      rate: 10.0
      truth_range: {x: 250.0, y: 250.0}
      sensors: {pose: {rate: 5.0}, range: {rate: 2.0}}
      tolerance: 2.0
