"""Errors that do not average out, and what they add to the published covariance. The estimate does not change.

A Kalman filter takes every error for white noise. Here each value of each channel also has a *column*: an error
that lasts, of some variance Σ, and the estimate's sensitivity B to it. The published covariance is P + B Σ Bᵀ,
which is a consider analysis (Schmidt, 1966). `sensitivity` carries B. Σ comes from `levels`, which splits each
sensor's error into a fresh and a lasting part, and from `evidence`, which finds the errors that only other channels
can show.
"""
