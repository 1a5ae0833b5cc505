"""Link kernels to a model, compile them and cache the result. No other folder knows numba's internals."""
