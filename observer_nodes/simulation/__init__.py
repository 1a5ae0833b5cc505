"""Simulated plants with noise and faults, closed loops, and Monte Carlo studies."""
