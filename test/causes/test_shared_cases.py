"""The wrong units, signs and frames in the folder `cases` beside the recordings, each against its right result."""

import math

import pytest

import observer_nodes

pytestmark = pytest.mark.xdist_group("cases")


@pytest.mark.parametrize(
    ("name", "channel", "words", "right"),
    [
        ("accel_in_g", "imu", ["reads 1 where gravity gives 9.8: g, not m/s²?"], {}),
        ("gyro_in_degrees", "imu", ["reads 57 times", "degrees, not radians?"], {"yaw": (40, 3)}),
        (
            "gyro_sign_flipped",
            "imu0",
            ["opposite sign", "mounted", "instead the sensor 'odom0_turn'"],
            {"x": (26.7, 0.5), "y": (28.5, 0.5)},
        ),
        ("heading_reversed", "imu1", ["half a turn from the direction of travel", "backwards"], {"yaw": (13, 5)}),
        (
            "twist_in_world_axes",
            "odom0",
            ["does not fit the same messages' pose"],
            {"x": (26.7, 0.5), "y": (28.5, 0.5)},
        ),
    ],
)
def test_the_cause_is_named_and_its_settings_mend_it(recordings, name, channel, words, right):
    folder = recordings / f"../cases/{name}"
    settings = observer_nodes.load_settings(folder / "settings.yaml")
    summary = observer_nodes.replay(settings, folder / "log")
    (cause,) = summary["causes"]
    assert cause["channel"] == channel and all(part in cause["text"] for part in words)
    assert not any(
        "Look for a disturbance" in warning or "calibration" in warning for warning in summary["warnings"]
    )

    mended = observer_nodes.replay(settings.updated(cause["settings"]), folder / "log")
    state = mended["final"]["state"] | {"yaw": math.degrees(mended["final"]["state"]["yaw"])}
    assert {key: state[key] for key in right} == {key: pytest.approx(v, abs=off) for key, (v, off) in right.items()}
    assert not mended["causes"] and not mended["faults"] and mended["final"]["status"] == "tracking"
