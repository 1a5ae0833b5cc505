"""Each job of a vehicle: how often it is done, how often wrongly, and whether any limit is crossed."""

from studies.experiments.trials import CONFIG, HEADINGS, HERE, figures, heading, planning, row, runs

_CAR = ("sensing.vehicle", "car"), ("sensing.turning_radius", 1.5)
_CIRCLE = ("sensing.type", "circle"), ("sensing.radius", 5.0), ("sensing.angular_rate", 0.4)
JOBS = {
    "rover": ("a differential drive, by range", CONFIG / "rover_search.yaml", ()),
    "car": ("a car, by range", CONFIG / "rover_search.yaml", _CAR),
    "robot": ("a robot finds its own pose, and calibrates itself", HERE / "robot.yaml", ()),
    "camera": ("a differential drive with a 70° camera", HERE / "camera.yaml", ()),
    "wing": ("a fixed wing in wind", HERE / "wing.yaml", ()),
    "aeroplane": ("a fixed wing that is part of the model", HERE / "aeroplane.yaml", ()),
    "bearing": ("a bearing, from a holonomic seeker", HERE / "bearing.yaml", ()),
    "circle": ("the same, by `circle`", HERE / "bearing.yaml", _CIRCLE),
    "beacons": ("three beacons", HERE / "beacons.yaml", ()),
    "tag": ("a radio tag, by signal strength", HERE / "tag.yaml", ()),
    "heading": ("a heading among the seeker's values", HERE / "heading.yaml", ()),
}


def main(names):
    heading("job", *HEADINGS, "longest plan (ms)")
    for name in names:
        label, path, changes = JOBS[name]
        scores = runs(path, changes)
        row(label, *figures(scores), planning(scores))
