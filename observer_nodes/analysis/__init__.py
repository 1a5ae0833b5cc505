"""What several observers or `check` share: the rank test, Gramians, bounds, boxes and Lie derivatives."""
