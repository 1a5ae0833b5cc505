"""Settings from a parameter file of robot_localization."""
