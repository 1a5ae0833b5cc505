"""The methods among which `numerics.flow` chooses to integrate a model."""
