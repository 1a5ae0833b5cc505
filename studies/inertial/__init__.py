"""The shipped inertial and attitude settings on real recordings, and their consistency in simulation."""
