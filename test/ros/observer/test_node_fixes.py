"""Satellite fixes in and out of the live node."""

import pytest
from nav_msgs.msg import Odometry
from ros_observer import START, Observer
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from std_msgs.msg import Header
from support import CONFIG, SECOND

from observer_nodes.ros.common.messages import from_time, to_time

NORTH = 1 / 111_229.0  # degrees in a metre, at 50° north


@pytest.mark.xdist_group("gnss_inertial")
def test_the_estimate_goes_out_as_a_fix_and_a_restart_keeps_the_datum(ros, tmp_path):
    fixes, poses = ros.listen(NavSatFix, "/observer/fix"), ros.listen(Odometry, "/observer/odometry")
    settings = {"node.snapshot": tmp_path / "state.json"}
    settings |= {f"{key}.reliability": "reliable" for key in ("inputs.imu", "sensors.rest", "sensors.gnss")}
    for steps in (range(100), range(100, 110)):  # rolling north at 1 m/s, on a rough road
        observer = Observer.run(ros, config=CONFIG / "gnss_inertial.yaml", settings=settings)
        imu, gnss = ros.publisher(Imu, "/imu"), ros.publisher(NavSatFix, "/fix")
        ros.until(lambda: ros.node.count_publishers("/observer/fix"))
        observer.fresh_report("estimate")
        for step in steps:
            reading = Imu(header=Header(stamp=to_time(START + step * SECOND // 10)))
            reading.linear_acceleration.z = 9.80665 + 0.5 * (-1) ** step
            imu.publish(reading)
            place = {"latitude": 50 + step / 10 * NORTH, "longitude": 8.0, "altitude": 100.0}
            gnss.publish(NavSatFix(header=reading.header, status=NavSatStatus(status=0), **place))
        last = START + steps[-1] * SECOND // 10
        ros.until(lambda last=last: all(m and from_time(m[-1].header.stamp) == last for m in (fixes, poses)))
        assert poses[-1].pose.pose.position.y == pytest.approx(steps[-1] / 10, abs=0.3)
        assert fixes[-1].latitude == pytest.approx(place["latitude"], abs=0.3 * NORTH)
        assert (fixes[-1].longitude, fixes[-1].altitude) == (
            pytest.approx(8, abs=1e-5),
            pytest.approx(100, abs=0.5),
        )
        assert fixes[-1].position_covariance[4] == poses[-1].pose.covariance[7] > 0
        assert observer.process.stop() == 0
        for publisher in (imu, gnss):
            ros.node.destroy_publisher(publisher)
        ros.until(lambda: not ros.node.count_publishers("/observer/belief"))
