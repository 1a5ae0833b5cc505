"""The parts of `tune`: what it may change, how it judges a change, and how it searches."""
