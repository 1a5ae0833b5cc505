"""The 2G+D observer, and the rewriting of a model into its class."""

from observer_nodes.observers.gpebo import observer

OBSERVERS = {"gpebo": observer.OBSERVER}
