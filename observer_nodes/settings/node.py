"""Settings of the live observer node."""

from dataclasses import dataclass

from observer_nodes.settings.declare import setting


@dataclass(frozen=True)
class NodeSettings:
    autostart: bool = setting(True, "Configure and activate at start-up, without a lifecycle manager.")
    frame_id: str = setting("map", "The frame of the estimated position.")
    child_frame_id: str = setting("target", "The frame that is estimated.")
