"""Typed settings, read from ROS parameters or the same YAML, and the bindings of topics to channels."""

from observer_nodes.settings.files import as_settings, load_settings
from observer_nodes.settings.schema import Settings

__all__ = ["Settings", "as_settings", "load_settings"]
