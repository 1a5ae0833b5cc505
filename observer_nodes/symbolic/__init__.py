"""Models in SymPy, their derivatives, and the code generated from them.

`description` is plain data, and the only module here that a warm start imports.
"""
