# The elbow from the shoulder's encoder alone, with no tuning.
version: 1
model: arm.py:arm
observer: resettable
inputs:
  torque:
    topic: trajectory
    fields: [tau_meas1, tau_meas2]
sensors:
  shoulder:
    topic: trajectory
    fields: [pos_meas1]
    std: 0.0007
