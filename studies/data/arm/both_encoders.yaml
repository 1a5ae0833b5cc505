# The joints' speeds from both encoders, with no tuning.
version: 1
model: arm.py:arm
observer: resettable
inputs:
  torque:
    topic: trajectory
    fields: [tau_meas1, tau_meas2]
sensors:
  encoders:
    topic: trajectory
    fields: [pos_meas1, pos_meas2]
    std: 0.0007
