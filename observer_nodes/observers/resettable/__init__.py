"""The resettable Kalman filter, and the sources of global estimates that it resets from."""

from observer_nodes.observers.resettable import observer

OBSERVERS = {"resettable": observer.OBSERVER}
