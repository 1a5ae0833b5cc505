"""`play`, into a listener and into the observer node."""

import csv
import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from ros_observer import START, Observer, expected, track
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, Range
from support import CONFIG, SECOND
from wanderer import command

from observer_nodes.ros.common.messages import from_time

PATIENT = ("--wait", "200")


@pytest.fixture
def bag(tmp_path):
    """Four seconds of `fix`, a Range as Humble writes it, and a type that is not installed."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("float64 level", "absent_msgs/msg/Tank"))
    types, kinds = store.types, ["geometry_msgs/msg/PointStamped", "sensor_msgs/msg/Range", "absent_msgs/msg/Tank"]
    with Writer(tmp_path / "bag", version=8) as writer:
        fix, height, tank = (
            writer.add_connection(topic, kind, typestore=store)
            for topic, kind in zip(["/gps", "/height", "/tank"], kinds, strict=True)
        )
        for stamp, position in track(range(40)):
            header = types["std_msgs/msg/Header"](
                types["builtin_interfaces/msg/Time"](*divmod(stamp, SECOND)), "map"
            )
            message = types[kinds[0]](header, types["geometry_msgs/msg/Point"](*position, 0.0))
            writer.write(fix, stamp, store.serialize_cdr(message, kinds[0]))
        writer.write(height, stamp, store.serialize_cdr(types[kinds[1]](header, 0, 0.1, 0.0, 9.0, 2.5), kinds[1]))
        writer.write(tank, stamp, store.serialize_cdr(types[kinds[2]](1.0), kinds[2]))
    return tmp_path / "bag"


def test_a_bag_drives_the_live_node_to_the_librarys_estimates(ros, bag):
    ticks, heights = ros.listen(Clock, "/clock"), ros.listen(Range, "/height")
    observer = Observer.run(ros, settings={"use_sim_time": "true"})
    player = ros.command("play", bag, "--rate", 8, "--remap", "gps:=fix", *PATIENT)
    ros.until(lambda: len(observer.beliefs) == 40 and heights)
    assert player.wait() == 0
    assert "Leaving out '/tank'. The package of absent_msgs/msg/Tank is not installed" in player.output
    np.testing.assert_array_equal(observer.states, [estimate.state for estimate in expected(track(range(40)))])
    assert heights[0].range == 2.5
    times = [from_time(tick.clock) for tick in ticks]
    assert times == sorted(times)
    assert times[0] == START
    ros.until(lambda: observer.clock == START + 39 * SECOND // 10)


def test_a_loop_resets_the_node_until_ctrl_c(ros, bag):
    observer = Observer.run(ros, settings={"use_sim_time": "true"})
    player = ros.command("play", bag, "--rate", 20, "--loop", "--topic", "gps", "--remap", "gps:=fix", *PATIENT)
    ros.until(lambda: 2 in observer.resets)
    assert player.stop() == 0
    assert "Traceback" not in player.output


def test_csv_files_become_messages(ros, tmp_path):
    folder = tmp_path / "log"
    folder.mkdir()
    (folder / "pose.csv").write_text(
        "stamp,header.frame_id,pose.position.x,pose.position.y,pose.orientation.yaw\n"
        "1700000000.5,map,1,2,3.0\nsoon,map,0,0,0\n1700000000.6,map,,4,0\n"
    )
    (folder / "odom.csv").write_text("stamp,child_frame_id,pose.covariance[7]\n1700000000.5,base_link,0.25\n")
    (folder / "tank.csv").write_text("stamp,level,flow\n1700000000.55,7,8\n")
    (folder / "notes.csv").write_text("who,what\nme,this\n")
    poses, tanks = ros.listen(PoseStamped, "/pose"), ros.listen(JointState, "/tank")
    odometry = ros.listen(Odometry, "/odom")
    player = ros.command("play", folder, "--type", "odom=nav_msgs/Odometry", *PATIENT)
    ros.until(lambda: len(poses) == 2 and tanks and odometry)
    assert player.wait() == 0
    first, second = poses
    assert (from_time(first.header.stamp), first.header.frame_id) == (1700000000_500000000, "map")
    assert (first.pose.position.y, first.pose.orientation.z) == (2, pytest.approx(math.sin(1.5)))
    assert math.isnan(second.pose.position.x)
    assert (odometry[0].child_frame_id, odometry[0].pose.covariance[7]) == ("base_link", 0.25)
    assert (tanks[0].name, list(tanks[0].position)) == (["level", "flow"], [7, 8])
    assert all(words in player.output for words in ("Leaving out 'notes'", "Some rows of 'pose'", "JointState"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--topic", "gsp"], "It has: /gps, /height, /tank"),
        (["--topic", "tank"], "absent_msgs/msg/Tank is not installed"),
        (["--rate", "0"], "--rate 0: must be"),
        (["--type", "gps"], "expected TOPIC=TYPE"),
    ],
)
def test_wrong_arguments_are_explained(domain, bag, capsys, arguments, words):
    assert command("play", bag, *arguments) == 2
    assert words in capsys.readouterr().err


def test_a_real_ros_1_bag_ends_live_where_its_replay_ends(ros, recordings, tmp_path):
    config, bag = CONFIG / "jackal.yaml", recordings / "jackal.bag"
    assert command("replay", config, bag, "--out", tmp_path / "out") == 0
    with (tmp_path / "out" / "estimates.csv").open() as file:
        *earlier, last = csv.DictReader(file)
    lossless = {
        f"sensors.{name}.{key}": value
        for name in ("wheels", "imu")
        for key, value in (("reliability", "reliable"), ("queue", 10_000))
    }
    observer = Observer.run(ros, config=config, settings={"use_sim_time": "true", **lossless})
    player = ros.command("play", bag, "--rate", 10, *PATIENT)
    ros.until(lambda: player.popen.poll() == 0)
    ros.until(lambda: observer.report("wheels")["used"] + observer.report("imu")["used"] == len(earlier) + 1)
    ros.until(lambda: observer.stamps[-1] == int(last["stamp"].replace(".", "")))
    assert observer.states[-1][:3] == pytest.approx([float(last[axis]) for axis in "xyz"], abs=1e-6)
