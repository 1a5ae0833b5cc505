"""A first settings file, from what a recording holds."""
