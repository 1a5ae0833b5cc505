"""Satellite fixes in and out of the live node."""

import json

import pytest
from nav_msgs.msg import Odometry
from ros_observer import START, Observer
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from std_msgs.msg import Header
from support import CONFIG, SECOND

from observer_nodes import Status
from observer_nodes.ros.common.messages import from_time, to_time

NORTH = 1 / 111_229.0  # degrees in a metre, at 50° north


@pytest.mark.xdist_group("gnss_inertial")
@pytest.mark.parametrize("pause", [0, 40_000], ids=["at once", "after a night"])
def test_the_estimate_goes_out_as_a_fix_and_a_restart_keeps_the_datum(ros, tmp_path, pause):
    fixes, poses = ros.listen(NavSatFix, "/observer/fix"), ros.listen(Odometry, "/observer/odometry")
    settings = {"node.snapshot": tmp_path / "state.json"}
    settings |= {f"{key}.reliability": "reliable" for key in ("inputs.imu", "sensors.rest", "sensors.gnss")}
    for start, steps in (
        (START, range(100)),
        (START + pause * SECOND, range(100, 130)),
    ):  # rolling north at 1 m/s, on a rough road
        observer = Observer.run(ros, config=CONFIG / "gnss_inertial.yaml", settings=settings)
        imu, gnss = ros.publisher(Imu, "/imu"), ros.publisher(NavSatFix, "/fix")
        ros.until(lambda: ros.node.count_publishers("/observer/fix"))
        observer.fresh_report("estimate")
        for step in steps:
            reading = Imu(header=Header(stamp=to_time(start + step * SECOND // 10)))
            reading.linear_acceleration.z = 9.80665 + 0.5 * (-1) ** step
            imu.publish(reading)
            place = {"latitude": 50 + step / 10 * NORTH, "longitude": 8.0, "altitude": 100.0}
            gnss.publish(NavSatFix(header=reading.header, status=NavSatStatus(status=0), **place))
        last = start + steps[-1] * SECOND // 10
        ros.until(lambda last=last: all(m and from_time(m[-1].header.stamp) == last for m in (fixes, poses)))
        assert poses[-1].pose.pose.position.y == pytest.approx(steps[-1] / 10, abs=0.3)
        assert fixes[-1].latitude == pytest.approx(place["latitude"], abs=0.3 * NORTH)
        assert (fixes[-1].longitude, fixes[-1].altitude) == (
            pytest.approx(8, abs=1e-5),
            pytest.approx(100, abs=0.5),
        )
        assert fixes[-1].position_covariance[4] == poses[-1].pose.covariance[7] > 0
        assert poses[-1].twist.covariance[35] > 0 and observer.beliefs[-1].data[2] == Status.TRACKING
        assert observer.process.stop() == 0
        for publisher in (imu, gnss):
            ros.node.destroy_publisher(publisher)
        ros.until(lambda: not ros.node.count_publishers("/observer/belief"))


def test_a_planar_estimate_goes_back_to_the_place_of_its_fixes(ros, tmp_path):
    """They are 5 km from the datum and 1600 m above it, where a height of zero would put them 1.3 m off."""
    config = tmp_path / "planar.yaml"
    gnss = {"topic": "fix", "type": "sensor_msgs/msg/NavSatFix", "std": 0.01, "reliability": "reliable"}
    settings = {
        "model": {"type": "constant_velocity", "dimensions": 2},
        "observer": "ekf",
        "sensors": {"gnss": gnss},
    }
    config.write_text(json.dumps(settings | {"node": {"datum": [50.0, 8.0]}}))
    fixes, observer = ros.listen(NavSatFix, "/observer/fix"), Observer.run(ros, config=config)
    publisher, place = (
        ros.publisher(NavSatFix, "/fix"),
        {"latitude": 50 + 5000 * NORTH, "longitude": 8.0, "altitude": 1600.0},
    )
    ros.until(lambda: ros.node.count_publishers("/observer/fix"))
    observer.fresh_report("estimate")
    for step in range(20):
        publisher.publish(
            NavSatFix(
                header=Header(stamp=to_time(START + step * SECOND // 10)), status=NavSatStatus(status=0), **place
            )
        )
    ros.until(lambda: fixes and from_time(fixes[-1].header.stamp) == START + 19 * SECOND // 10)
    assert fixes[-1].latitude == pytest.approx(place["latitude"], abs=0.02 * NORTH)


@pytest.mark.xdist_group("px4")
def test_px4s_own_messages_are_read_live(ros):
    px4 = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is on no registry")
    messages = {
        "sensor_combined": px4.SensorCombined(accelerometer_m_s2=[0.0, 0.0, -9.80665]),
        "vehicle_gps_position": px4.SensorGps(fix_type=3, latitude_deg=50.0, longitude_deg=8.0, eph=0.5, epv=1.0),
        "vehicle_magnetometer": px4.VehicleMagnetometer(magnetometer_ga=[0.2, 0.0, 0.4]),  # so it faces north
        "vehicle_air_data": px4.VehicleAirData(baro_alt_meter=120.0),
    }
    poses, observer = ros.listen(Odometry, "/observer/odometry"), Observer.run(ros, config=CONFIG / "px4.yaml")
    publishers = {name: ros.publisher(type(message), f"/fmu/out/{name}") for name, message in messages.items()}

    def send():
        for name, message in messages.items():
            message.timestamp = ros.node.get_clock().now().nanoseconds // 1000
            publishers[name].publish(message)

    ros.until(
        lambda: (
            len(poses) > 300
            and all(observer.report(name).get("used") for name in ("gnss", "velocity", "magnetometer", "barometer"))
        ),
        send,
    )
    turn = poses[-1].pose.pose.orientation
    assert (turn.x, turn.y, turn.z * turn.w) == pytest.approx((0, 0, 0.5), abs=0.05)
