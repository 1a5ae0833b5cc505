"""Numba kernels: the means to link and compile them, integrators, and small dense linear algebra."""
