"""Readers of recordings that are tables."""
