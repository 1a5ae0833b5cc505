"""`init --from`, on parameter files in the forms that robots have."""

import math
import re

import numpy as np
import pytest
import yaml

import observer_nodes
from observer_nodes import InputError, load_settings
from observer_nodes.cli import main
from observer_nodes.tuning.robot_localization.parameters import STATES


def mask(names):
    return [state in names.split() for state in STATES]


WHEELS = {"odom0": "odom", "odom0_config": mask("vx vy wz")}
PLANAR = {"two_d_mode": True, **WHEELS, "imu0": "imu", "imu0_config": mask("yaw wz")}


def node(parameters):
    return {"ros__parameters": parameters}


@pytest.fixture
def convert(tmp_path):
    """Returns the settings, and the comments at the top of their file in one line."""

    def convert(document, *arguments):
        source, out = tmp_path / "ekf.yaml", tmp_path / "observer.yaml"
        source.write_text(document if isinstance(document, str) else yaml.safe_dump(document, sort_keys=False))
        assert main(["init", "--from", str(source), "--out", str(out), "--overwrite", *arguments]) == 0
        return load_settings(out), " ".join(out.read_text().partition("/**")[0].replace("#", "").split())

    return convert


@pytest.mark.parametrize(
    ("document", "observer"),
    [
        ({"ekf_filter_node": node(PLANAR)}, {"type": "ekf"}),
        ({"ukf_filter_node": node(PLANAR)}, {"type": "ukf"}),
        (
            {"any_name": node({**PLANAR, "alpha": 0.001, "kappa": 0.0, "beta": 2.0})},
            {"type": "ukf", "sigma_points": {"alpha": 0.1, "beta": 2.0, "kappa": 0.0}},
        ),
    ],
)
def test_the_file_of_a_ukf_node_gives_the_unscented_filter(convert, document, observer):
    settings, notes = convert(document)
    assert settings.observer == observer and ("alpha is 0.1, not 0.001" in notes) == ("sigma_points" in observer)


@pytest.mark.parametrize(
    "document",
    [
        {"any_name": node(PLANAR), "amcl": node({"alpha1": 0.2})},
        {"/**": node(PLANAR)},
        {"/**": node({"two_d_mode": True}), "robot": {"ekf": node({**PLANAR, "two_d_mode": True})}},
        {"/**/ekf": node({**PLANAR, "odom0_config": [int(flag) for flag in WHEELS["odom0_config"]]})},
        PLANAR,  # for ROS 1
        {"ekf_se": PLANAR},
        "two_d_mode: false\n" + yaml.safe_dump(PLANAR),
    ],
)
def test_the_filter_is_found_under_any_name(convert, document):
    settings, _ = convert(document)
    assert settings.model == {"type": "ground_robot", "dimensions": 2, "acceleration": True}
    assert {name: (each.topic, each.measurement["use"]) for name, each in settings.sensors.items()} == {
        "odom0": ("odom", ["vx", "vy"]),
        "odom0_turn": ("odom", ["wz"]),
        "imu0": ("imu", ["yaw", "wz"]),
    }
    assert (settings.node.frame_id, settings.node.child_frame_id, settings.node.rate) == ("odom", "base_link", 30)


def test_each_parameter_is_converted_or_listed(convert):
    noise = np.diag(np.arange(1.0, 16) ** 2)
    noise[0, 1] = 0.1
    parameters = {
        "frequency": 15,
        "world_frame": "world",
        "map_frame": "world",
        "base_link_frame": "foot",
        "odom0": "vo",
        "odom0_config": mask("x y yaw vx"),
        "odom0_differential": True,
        "odom0_relative": True,
        "odom0_pose_rejection_threshold": 4,
        "odom0_twist_rejection_threshold": 0.1,
        "pose0": "amcl",
        "pose0_config": mask("x y vx"),
        "pose0_relative": True,
        "pose2": "late",
        "imu0": "a",
        "imu0_config": mask("ax ay az"),
        "imu0_remove_gravitational_acceleration": True,
        "imu1": "b",
        "imu1_config": mask("ay"),
        "gravitational_acceleration": 9.7,
        "twist0": "unused",
        "process_noise_covariance": noise.ravel().tolist(),
        "initial_estimate_covariance": [4.0] * 15,
        "initial_state": [0, 0, 7] + [0] * 12,
        "use_control": True,
        "transform_time_offset": 0.1,
    }
    settings, notes = convert({"ekf": node(parameters)})
    sensors = settings.sensors
    assert list(sensors) == ["odom0", "odom0_pose", "pose0", "imu0", "imu1"]
    assert sensors["odom0_pose"].measurement == {"type": "twist", "use": ["vx", "vy", "wz"], "offset": [0, 0, 0]}
    assert (sensors["odom0_pose"].differential, sensors["odom0_pose"].relative, sensors["pose0"].relative) == (
        1,
        0,
        1,
    )
    assert (sensors["odom0"].rejection_threshold, sensors["odom0_pose"].rejection_threshold) == (0.1, 4)
    assert [sensors[name].measurement["gravity"] for name in ("imu0", "imu1")] == [9.7, 0]
    assert list(settings.process_noise.values()) == [*range(1, 9), *range(12, 16)]
    assert (settings.process_correlation, settings.node.transform_time_offset) == ({"x": {"y": 0.025}}, 0.1)
    assert (settings.initial, settings.initial_std["z"], "x" in settings.initial_std) == ({"z": 7}, 2, False)
    frames = settings.node.frame_id, settings.node.odom_frame_id, settings.node.child_frame_id
    assert (frames, settings.node.rate) == (("world", "odom", "foot"), 15)
    for words in (
        "pose2 is left",
        "twist0 is left",
        "pose0: vx",
        "passes only 8%",
        "use_control",
        "No sensor sees vz, wx, wy",
    ):
        assert words in notes


DUAL = {
    "local": node(PLANAR),
    "global": node({**PLANAR, "world_frame": "map", "odom1": "odometry/gps", "odom1_config": mask("x y")}),
    "navsat": node(
        {"magnetic_declination_radians": 0.1, "yaw_offset": 1.5, "wait_for_datum": True, "datum": [45, 7, 0]}
    ),
}


def test_a_dual_filter_becomes_the_maps_on_the_fix_itself(convert, tmp_path):
    assert list(convert(DUAL, "--node", "local")[0].sensors) == ["odom0", "odom0_turn", "imu0"]
    settings, notes = convert(DUAL)
    assert "The file also has local" in notes
    assert (settings.node.frame_id, settings.node.odom_frame_id) == ("map", "odom")

    times = np.arange(0, 30, 0.1)  # due north at 1 m/s, from 20 m north of the datum
    tables = {
        "odom": ("twist.twist.linear.x,twist.twist.linear.y,twist.twist.angular.z", [1, 0, 0]),
        "imu": ("orientation.yaw,angular_velocity.z", [math.pi / 2 - 1.6, 0]),
        "gps_fix": ("latitude,longitude", [45 + (20 + times) / 111_132, 7]),
    }
    (log := tmp_path / "log").mkdir()
    for name, (header, columns) in tables.items():
        rows = np.transpose(np.broadcast_arrays(times + 1, *columns))
        np.savetxt(log / f"{name}.csv", rows, "%.10f", ",", header=f"stamp,{header}", comments="")
    state = observer_nodes.replay(settings, log)["final"]["state"]
    turned = math.pi / 2 - 1.6  # the map's x axis has the datum's heading, plus the declination and the offset
    expected = [49.9 * math.cos(turned), 49.9 * math.sin(turned), turned]
    assert [state["x"], state["y"], state["yaw"]] == pytest.approx(expected, abs=0.02)


def test_each_difference_comes_first_with_lines_that_restore_it(convert):
    parameters = {**DUAL["global"]["ros__parameters"], "imu0_config": mask("wz ax")}
    parameters |= {"use_control": True, "control_config": [False] * 5 + [True]}
    document = {"global": node(parameters), "navsat": node({"yaw_offset": 1.5})}
    _, notes = convert(document)
    lines = dict(re.findall(r"`([\w.]+): (\S+)`", notes.partition("odom0_turn has")[0]))
    assert list(lines) == [
        "node.origin",
        "control_timeout",
        "process_noise.body_ax",
        "sensors.odom0_turn.learn_noise",
    ]
    settings, notes = convert(
        document | {"global": node(parameters | {key: yaml.safe_load(value) for key, value in lines.items()})}
    )
    assert "To restore" not in notes and "no such setting" not in notes
    assert (settings.node.origin, settings.node.heading) == ("start_pose", 1.5)
    assert (settings.process_noise["body_ax"], settings.inputs["command"].timeout) == (0.1, 1e-9)


@pytest.mark.parametrize(
    ("inputs", "still"),
    [
        ({"odom0_config": mask("vx wz")}, ["vy", "vz", "wx", "wy"]),
        ({"odom0_config": mask("vx"), "imu0": "imu", "imu0_config": mask("roll pitch yaw az")}, ["vy", "vz"]),
        ({"odom0_config": mask("x y z")}, ["wx", "wy"]),
    ],
)
def test_velocities_that_nothing_sees_are_held(convert, inputs, still):
    assert convert({"ekf": node(WHEELS | inputs)})[0].model["still"] == still


def test_a_matrix_that_is_no_covariance_keeps_its_diagonal(convert):
    noise = np.eye(15)
    noise[0, 1] = 5.0
    settings, notes = convert({"ekf": node({**PLANAR, "process_noise_covariance": noise.ravel().tolist()})})
    assert not settings.process_correlation and "wrong column" in notes


@pytest.mark.parametrize(
    ("document", "arguments", "words"),
    [
        ({"ekf": node({**WHEELS, "odom0_config": [True] * 14})}, [], "15 values, each true or false, not 14"),
        ({"ekf": node({**WHEELS, "process_noise_covariance": [1] * 224})}, [], "225 or 15 numbers, not 224"),
        ({"ekf": node({**WHEELS, "frequency": "30 Hz"})}, [], "frequency of 'ekf': expected a number"),
        ({"ekf": node({**WHEELS, "odom0": "$(var topic)"})}, [], "a launch file would substitute"),
        ({"ekf": node({"odom0": "odom"})}, [], "fuses nothing"),
        ({"amcl": node({"alpha1": 0.2})}, [], "no node with a sensor"),
        (DUAL, ["--node", "globl"], "Did you mean 'global'"),
    ],
)
def test_a_wrong_file_names_its_fault_and_writes_nothing(tmp_path, capsys, document, arguments, words):
    (tmp_path / "ekf.yaml").write_text(yaml.safe_dump(document))
    assert (
        main(["init", "--from", str(tmp_path / "ekf.yaml"), "--out", str(tmp_path / "out.yaml"), *arguments]) == 2
    )
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out.yaml").exists()


def test_the_other_commands_point_to_the_converter(tmp_path):
    (tmp_path / "ekf.yaml").write_text(yaml.safe_dump({"ekf": node(PLANAR)}))
    with pytest.raises(InputError, match="init --from"):
        load_settings(tmp_path / "ekf.yaml")
