"""RViz markers: each estimated target, its uncertainty and the stand-off."""

from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from observer_nodes.compiler.link import Array
from observer_nodes.numerics.records import Status
from observer_nodes.sensing import Belief
from observer_nodes.sensing.goal import Subject
from observer_nodes.symbolic.description import POSITION

_SIGMAS = 3.0
_TARGET_SIZE, _THINNEST = 0.5, 0.01  # m. RViz complains of a scale of 0.
_LIFETIME = Duration(sec=2)  # so that nothing stays on show after the node has gone
_GREEN, _AMBER, _RED, _GREY = (0.1, 0.8, 0.3), (1.0, 0.7, 0.0), (0.9, 0.1, 0.1), (0.6, 0.6, 0.6)
_COLOURS = {Status.TRACKING: _GREEN, Status.LOST: _RED}


def markers(header: Header, belief: Belief, targets: Sequence[Subject]) -> MarkerArray:
    return MarkerArray(
        markers=[each for number, target in enumerate(targets) for each in _of(header, belief, target, number)]
    )


def _of(header: Header, belief: Belief, target: Subject, number: int) -> list[Marker]:
    pick, standoff = target.pick(len(belief.state)), target.standoff
    centre = Point(**dict(zip(POSITION, (pick @ belief.state).tolist(), strict=True)))
    colour = _COLOURS.get(belief.status, _AMBER)

    def ellipsoid(name: str, widths: Array, rgba: Sequence[float], rotation: Quaternion) -> Marker:
        return Marker(
            header=header,
            ns=name,
            id=number,
            type=Marker.SPHERE,
            pose=Pose(position=centre, orientation=rotation),
            scale=Vector3(**dict(zip("xyz", np.maximum(widths, _THINNEST).tolist(), strict=True))),
            color=ColorRGBA(**dict(zip("rgba", rgba, strict=True))),
            lifetime=_LIFETIME,
        )

    shown = [ellipsoid("target", np.full(3, _TARGET_SIZE), (*colour, 1.0), Quaternion())]
    if belief.covariance is not None:
        variances, axes = np.linalg.eigh(pick @ belief.covariance @ pick.T)
        widths = 2 * _SIGMAS * np.sqrt(np.maximum(variances, 0.0))
        shown.append(ellipsoid("uncertainty", widths, (*colour, 0.3), _rotation(axes * np.linalg.det(axes))))
    if standoff:
        shown.append(ellipsoid("standoff", np.full(3, 2 * standoff), (*_GREY, 0.1), Quaternion()))
    return shown


def _rotation(matrix: Array) -> Quaternion:
    """4 q qᵀ is linear in the rotation matrix, and its largest row gives q without dividing by a small number."""
    trace, twist = np.trace(matrix), (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]]
    outer = np.block([[matrix + matrix.T + (1 - trace) * np.eye(3), twist[:, None]], [twist, 1 + trace]])
    row = outer[np.argmax(np.diag(outer))]
    return Quaternion(**dict(zip("xyzw", (row / np.linalg.norm(row)).tolist(), strict=True)))
