"""Off-line mathematics: Gramians, bounds, metrics, gains, and the symbolic work that observers need."""
