"""From a recording to good settings: `init`, `compare` and `tune`."""
