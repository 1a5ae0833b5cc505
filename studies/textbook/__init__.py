"""Every observer, with its default settings, on textbook plants."""
