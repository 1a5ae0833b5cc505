"""The observer with a constant gain, and the design of that gain."""

from observer_nodes.observers.constant_gain import observer

OBSERVERS = {"constant_gain": observer.OBSERVER}
