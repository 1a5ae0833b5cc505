"""Frames, mountings and conventions. The truth is a body whose motion SciPy turns into each sensor's view."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import START, message, typestore, write_bag
from scipy.spatial.transform import Rotation
from support import SECOND

from observer_nodes import InputError
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.messages.fields import BadMessage, message_getter
from observer_nodes.messages.frames.geodesy import TangentPlane
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

STORE = typestore(Flight="uint64 timestamp\nfloat32[3] position\nfloat32[4] q\nfloat32[3] velocity")
ODOMETRY, IMU, FIX = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix"
POSE, TWIST = ["x", "y", "z", "roll", "pitch", "yaw"], ["vx", "vy", "vz", "wx", "wy", "wz"]
NED, FRD = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), Rotation.from_euler("x", np.pi)

vectors = st.tuples(*[st.floats(-5, 5)] * 3).map(np.array)
turns = st.tuples(st.floats(-3, 3), st.floats(-1.4, 1.4), st.floats(-3, 3)).map(
    lambda a: Rotation.from_euler("xyz", a)
)


def problem_of(kind, measurement, use, node=(), **settings):
    options = {"type": measurement, "use": use, **settings.pop("options", {})}
    return Problem(
        Settings.from_values(
            {
                "model": {"type": "ground_robot", "dimensions": 3, "acceleration": True},
                "sensors.it": {"type": kind, "measurement": options, "std": 1.0, **settings},
                "node": {"frame_id": "map", "child_frame_id": "base", **dict(node)},
            }
        )
    )


def reader(kind, *arguments, links=(), **settings):
    """`links` are static transforms: a parent, a child, a position and a rotation."""
    (binding,) = problem_of(kind, *arguments, **settings).topic_bindings()
    frames = Frames(binding.context)
    for parent, child, position, rotation in links:
        frames.tree.add(parent, child, 0, [*position, *rotation.as_quat()], True)
    return Reader(binding, kind, functools.partial(message_getter, message(STORE, kind)), frames=frames)


def read(reader, stamp=START, **values):
    """Vectors and rotations are spread over their parts. `__` in a name stands for a dot."""
    fields = {}
    for name, value in values.items():
        path, value = name.replace("__", "."), value.as_quat() if isinstance(value, Rotation) else value
        is_whole = np.ndim(value) == 0 or "covariance" in path
        fields |= {path: value} if is_whole else {f"{path}.{a}": v for a, v in zip("xyzw", value, strict=False)}
    return np.array(reader.read(message(STORE, reader.binding.message_type, fields, stamp), stamp)[1])


def odometry(reader, position, rotation, frame="odom", child="base", **others):
    names = {"header__frame_id": frame, "child_frame_id": child}
    return read(reader, pose__pose__position=position, pose__pose__orientation=rotation, **names, **others)


def assert_pose(found, position, rotation):
    np.testing.assert_allclose(found[:3], position, atol=1e-8)
    assert (Rotation.from_euler("xyz", found[3:6]).inv() * rotation).magnitude() < 1e-6


@given(vectors, turns, vectors, turns, vectors, turns)
def test_a_cameras_pose_in_its_own_frame_becomes_the_bodys_in_the_map(place, turn, origin, axes, arm, mount):
    links = [
        ("map", "room", origin, axes),
        ("base", "mast", arm, Rotation.identity()),
        ("mast", "eye", [0] * 3, mount),
    ]
    seen = axes.inv().apply(place + turn.apply(arm) - origin), axes.inv() * turn * mount
    camera = reader(ODOMETRY, "pose", POSE, links=links)
    assert_pose(odometry(camera, *seen, "room", "/eye"), place, turn)
    assert not camera.remarks


@given(vectors, vectors, vectors, turns)
def test_a_twist_is_moved_to_the_body(velocity, spin, arm, mount):
    wheels = reader(ODOMETRY, "twist", TWIST, links=[("base", "eye", arm, mount)])
    linear, angular = mount.inv().apply([velocity + np.cross(spin, arm), spin])
    found = read(wheels, child_frame_id="eye", twist__twist__linear=linear, twist__twist__angular=angular)
    np.testing.assert_allclose(found, [*velocity, *spin], atol=1e-9)


@given(turns, vectors, vectors, vectors, turns, st.sampled_from(["ros", "ned"]))
def test_an_imu_is_turned_and_moved_to_the_body(turn, spin, force, arm, mount, convention):
    use = [*POSE[3:], *TWIST[3:], "ax", "ay", "az"]
    imu = reader(IMU, "imu", use, links=[("base", "imu", arm, mount)], convention=convention)
    world, axes = (NED, mount * FRD) if convention == "ned" else (Rotation.identity(), mount)
    rates, felt = axes.inv().apply([spin, force + np.cross(spin, np.cross(spin, arm))])
    found = read(
        imu,
        header__frame_id="imu",
        orientation=world * turn * axes,
        angular_velocity=rates,
        linear_acceleration=felt,
    )
    assert_pose([0, 0, 0, *found], [0, 0, 0], turn)
    np.testing.assert_allclose(found[3:], [*spin, *force], atol=1e-8)


def test_a_covariance_turns_with_its_values_and_an_unknown_one_stays_unknown():
    links = [("map", "room", [0] * 3, Rotation.from_euler("z", np.pi / 2))]
    fix = reader(ODOMETRY, "pose", ["x", "y"], links=links, use_covariance=True)
    for variances, turned in [([1, 4, 1e300], [4, 0, 0, 1]), ([1, 0, 9], [0, 0, 0, 1])]:
        covariance = np.diag([*variances, 0, 0, 0]).ravel()
        found = odometry(fix, [1, 2, 0], Rotation.identity(), "room", pose__covariance=covariance)
        np.testing.assert_allclose(found, [-2, 1, *turned], atol=1e-9)


def test_axes_that_the_fields_swap_by_hand_are_not_swapped_again():
    links = [("base", "imu", [0] * 3, Rotation.from_euler("x", np.pi / 2))]
    imu = reader(IMU, "imu", ["wz"], links=links, fields=["angular_velocity.y"])
    assert read(imu, header__frame_id="imu", angular_velocity=[1, 2, 3]) == [2]


def test_settings_override_tf():
    links = [("map", "room", [9, 9, 9], FRD), ("base", "eye", [9, 9, 9], FRD)]
    stated = {"frame_pose": [1, 0, 0, 0, 0, np.pi / 2], "options": {"offset": [0, 0, 0]}}
    fix = reader(ODOMETRY, "pose", POSE, links=links, **stated)
    assert_pose(
        odometry(fix, [1, 0, 0], Rotation.identity(), "room", "eye"), [1, 1, 0], Rotation.from_euler("z", np.pi / 2)
    )
    assert not fix.remarks


@pytest.mark.parametrize(
    "links",
    [
        [],
        [("map", "odom", [5, 0, 0], FRD), ("odom", "room", [0] * 3, FRD)],
        [("map", "base", [5, 0, 0], FRD), ("base", "room", [0] * 3, FRD)],
    ],
)
def test_a_frame_that_only_the_estimate_would_place_is_named_and_left_as_it_is(links):
    fix = reader(ODOMETRY, "pose", POSE, links=links, node={"odom_frame_id": "odom"})
    assert_pose(odometry(fix, [1, 2, 3], Rotation.identity(), "room", "eye"), [1, 2, 3], Rotation.identity())
    assert all(name in fix.remarks["frame"] for name in ("'room'", "'map'"))
    assert all(name in fix.remarks["mounting"] for name in ("'eye'", "'base'"))


@pytest.mark.parametrize("links", [[], [("map", "map_ned", [0] * 3, NED), ("base", "base_frd", [0] * 3, FRD)]])
@pytest.mark.parametrize("convention", ["auto", "ned"])
def test_a_frame_that_is_named_ned_is_turned_once(links, convention):
    turn, fix = (
        Rotation.from_euler("xyz", [0.1, 0.2, 0.3]),
        reader(ODOMETRY, "pose", POSE, links=links, convention=convention),
    )
    assert_pose(odometry(fix, [2, 1, -3], NED * turn * FRD, "map_ned", "base_frd"), [1, 2, 3], turn)


def test_one_setting_turns_the_arrays_of_px4():
    kind, turn = "my_msgs/msg/Flight", Rotation.from_euler("xyz", [0.1, 0.2, 0.3])
    fields = ["position[0]", "position[1]", "position[2]", "q.roll", "q.pitch", "q.yaw"]
    flight = reader(kind, "pose", POSE, fields=fields, convention="ned")
    sent = {"position": np.array([2, 1, -3]), "q": np.roll((NED * turn * FRD).as_quat(), 1)}
    assert_pose(flight.read(message(STORE, kind, sent), START)[1], [1, 2, 3], turn)


@given(vectors, turns, vectors, turns)
def test_a_relative_pose_is_seen_from_the_first(origin, axes, place, turn):
    fix = reader(ODOMETRY, "pose", POSE, relative=True)
    assert_pose(odometry(fix, origin, axes), [0, 0, 0], Rotation.identity())
    assert_pose(odometry(fix, origin + axes.apply(place), axes * turn), place, turn)
    assert not fix.remarks


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_differential_poses_give_the_twist_with_a_variance_that_fits(noise):
    links = [("base", "eye", [0.5, 0, 0], Rotation.from_euler("z", 1))]
    source = reader(ODOMETRY, "twist", ["vx", "vy", "wz"], links=links, differential=True, use_covariance=True)
    errors, found = np.random.default_rng(1).normal(0, noise, (300, 3)), []
    for step, error in enumerate(errors):  # 2 m/s on a circle of 4 m about (50, 60)
        turn = Rotation.from_euler("z", 0.05 * step)
        seen = turn.apply([0.5, -4, 0]) + error + np.array([50, 60, 0]), turn * links[0][3]
        try:
            covariance = 1e-4 * np.eye(6).ravel()
            found.append(
                odometry(source, *seen, child="eye", stamp=START + step * SECOND // 10, pose__covariance=covariance)
            )
        except BadMessage as fault:
            assert (step, fault.reason) == (0, "first_pose")
    found = np.array(found)[10:]
    np.testing.assert_allclose(found[:, :3].mean(axis=0), [2, 0, 0.5], atol=0.005)
    assert found[:, 3].mean() == pytest.approx(found[:, 0].var() if noise else 2e-4 * 0.1, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        ((ODOMETRY, "pose", ["x"]), {"differential": True}, "Use the measurement `twist`"),
        ((ODOMETRY, "twist", ["vx"]), {"relative": True}, "no part of a pose"),
        ((ODOMETRY, "pose", ["x"]), {"frame_pose": [0, 0, 90]}, "sensors.it.frame_pose"),
        ((FIX, "pose", ["x"]), {"node": {"datum": [100, 0]}}, "node.datum"),
    ],
)
def test_settings_that_cannot_apply_are_refused(arguments, settings, words):
    with pytest.raises(InputError, match=words):
        reader(*arguments, **settings)


@pytest.mark.parametrize(
    ("frames", "kept"),
    [
        (["", "a", "a", ""], "1111"),
        (["odd", "a", "a", "odd"], "1110"),
        (["odd", "odd", "a", "a", "a", "a"], "110011"),
    ],
)
def test_a_first_frame_that_is_blank_or_odd_locks_nothing_out(frames, kept):
    wheels, found = reader(ODOMETRY, "twist", ["vx"]), ""
    for frame in frames:
        try:
            found += str(len(read(wheels, header__frame_id=frame)))
        except BadMessage:
            found += "0"
    assert found == kept


def test_the_tangent_plane_has_the_published_lengths_of_a_degree():
    """At 45°, WGS 84 has 111,132 m to a degree of latitude, and 78,847 m to one of longitude."""
    plane = TangentPlane(45, 179.9995)
    assert plane.coordinate(1, 45.001, 179.9995, 0) == pytest.approx(111.132, abs=1e-3)
    assert plane.coordinate(0, 45, -179.9995, 0) == pytest.approx(78.847, abs=1e-3)
    assert plane.coordinate(2, 45, 179.9995, 7) == pytest.approx(7)


def test_a_satellite_fix_counts_from_the_first_good_one_and_brings_its_antennas_place():
    options = {"offset": ["mounting.x", "mounting.y", "mounting.z"]}
    links = [("base", "antenna", [0.3, 0, 1], FRD)]
    fix = reader(FIX, "pose", ["x", "y"], links=links, options=options, use_covariance=True)
    shared = {
        "header__frame_id": "antenna",
        "altitude": np.nan,
        "position_covariance": np.diag([1.0, 2, 3]).ravel(),
        "position_covariance_type": 2,
    }
    with pytest.raises(BadMessage, match="no fix"):
        read(fix, latitude=10.0, longitude=10.0, status__status=-1, **shared)
    read(fix, latitude=45.0, longitude=0.0, **shared)
    found = read(fix, latitude=45.001, longitude=0.0, **shared)
    np.testing.assert_allclose(found, [0, 111.132, 0.3, 0, 1, 1, 0, 0, 2], atol=1e-3)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bags_own_transforms_place_its_fixes(tmp_path, storage):
    def transforms(stamp, *links):
        parts = [
            message(
                STORE,
                "geometry_msgs/msg/TransformStamped",
                {
                    "header.frame_id": a,
                    "child_frame_id": b,
                    "transform.translation.x": x,
                    "transform.rotation.w": 1,
                },
                stamp,
            )
            for a, b, x in links
        ]
        return message(STORE, "tf2_msgs/msg/TFMessage", {"transforms": parts})

    messages = []
    for step in range(10):  # a camera on a rail, whose static link the recorder got last of all
        now = START + step * SECOND
        seen = {"header.frame_id": "camera", "pose.pose.orientation.w": 1}
        messages.append(("/tf", now, transforms(now, ("a", "b", 0), ("map", "rail", step))))
        messages.append(("/it", now + 1, message(STORE, ODOMETRY, seen, now - SECOND // 4)))
    messages.append(("/tf_static", now + 2, transforms(0, ("rail", "camera", 100))))
    with open_log(write_bag(tmp_path / "bag", messages, STORE, storage)) as log:
        samples = SampleStream(log, problem_of(ODOMETRY, "pose", ["x"]).topic_bindings()).read_all()
    np.testing.assert_allclose(samples.values[:, 0], [100, *np.arange(100.75, 109)])
    assert not log.warnings
