"""The observers with a Riemannian metric, of full and of reduced order, and the design of metrics."""

from observer_nodes.observers.riemannian import full_order, reduced_order

OBSERVERS = {"reduced_order": reduced_order.OBSERVER, "riemannian": full_order.OBSERVER}
