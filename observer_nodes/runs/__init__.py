"""The drivers of `replay` and `simulate`."""
