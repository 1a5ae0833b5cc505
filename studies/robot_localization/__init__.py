"""This package beside robot_localization, on the same parameter files and bags."""
