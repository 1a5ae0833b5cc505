"""Linear algebra, integrators, rotations and Kalman steps, and the records that they work on."""
