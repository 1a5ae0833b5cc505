"""Speed and memory, each beside its baseline. `make bench` runs them all; `ARGS="filter node"` runs some."""
