"""The processor that machine code is made for, as a part of its name in the cache."""

import functools

import numba
from llvmlite import binding

from observer_nodes.compiler import cache

GENERIC = "generic"  # code for it runs on every processor of the architecture


@functools.cache
def name() -> str:
    """Return what numba compiles for: this processor with its features, unless NUMBA_CPU_NAME names another."""
    config = numba.config
    model, features = config.CPU_NAME or binding.get_host_cpu_name(), config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten(), config.ENABLE_AVX
        except RuntimeError:  # LLVM cannot tell, and numba then uses none
            features = ""
    return f"{model}-{cache.key_of(features)[:8]}" if features else model
