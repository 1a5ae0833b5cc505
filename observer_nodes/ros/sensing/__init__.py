"""The active sensing node."""
