"""Pages, charts and the findings that they state."""
