"""Recordings: bags and CSV, in and out."""
