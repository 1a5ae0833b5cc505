"""The high-gain extended Kalman filters, with a fixed and with an adaptive gain."""

from observer_nodes.observers.high_gain import adaptive, fixed

OBSERVERS = {"adaptive_gain": adaptive.OBSERVER, "high_gain": fixed.OBSERVER}
