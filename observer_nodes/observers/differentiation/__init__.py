"""The observer that differentiates its samples and solves for the state."""

from observer_nodes.observers.differentiation import observer

OBSERVERS = {"differentiation": observer.OBSERVER}
