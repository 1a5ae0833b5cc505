"""The experiments' results: plants against the usual test signals, and the jobs of vehicles."""
