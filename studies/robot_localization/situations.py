"""Each situation gives a parameter file of robot_localization, as a dictionary by node, and a drive."""

import numpy as np
from scipy.spatial.transform import Rotation

from observer_nodes.tuning.robot_localization.parameters import STATES
from studies.robot_localization.drive import DATUM, OPTICAL, START, Drive

SITUATIONS = {}
DECLINATION = 0.04  # rad


def situation(words):
    return lambda make: SITUATIONS.setdefault(words, make)


def fuse(name, topic, states, **options):
    config = [state in states.split() for state in STATES]
    return {name: topic, f"{name}_config": config} | {f"{name}_{key}": value for key, value in options.items()}


def planar(*inputs, **parameters):
    return {
        "ekf": {key: value for each in inputs for key, value in each.items()} | {"two_d_mode": True} | parameters
    }


WHEELS, GYRO = fuse("odom0", "odom", "vx vy wz"), fuse("imu0", "imu", "wz")
COMPASS = fuse("imu0", "imu", "yaw wz")


def with_gravity(states):
    return fuse("imu0", "imu", states, remove_gravitational_acceleration=True)


def dual(navsat=None, imu="roll pitch wx wy wz ax ay az", **changes):
    """The masks and numbers of that project's example with two filters. Its IMU reads 0 facing magnetic north."""
    local = fuse("odom0", "odom", "vx vy vz wz") | with_gravity(imu)
    noise, start = [1e-3, 0.3, 0.3, 0.01, 0.5, 0.5, 0.1, *[0.3] * 6], [1e-9, 1.0, 1.0, 1e-9, *[1.0] * 9]
    near = {"process_noise_covariance": [1e-3] * 2 + noise, "initial_estimate_covariance": [1e-9] * 2 + start}
    far = {"process_noise_covariance": [1.0] * 2 + noise, "initial_estimate_covariance": [1.0] * 2 + start}
    transform = {
        "frequency": 30.0,
        "delay": 3.0,
        "magnetic_declination_radians": DECLINATION,
        "yaw_offset": np.pi / 2,
    }
    return {
        "local": local | near,
        "global": local | far | fuse("odom1", "odometry/gps", "x y") | {"world_frame": "map"} | changes,
        "navsat": transform | (navsat or {}),
    }


def outdoors(seed, disturbance=0.0, since=0.0, jump=0.0, **options):
    drive = Drive(seed, **options)
    drive.wheels()
    drive.imu(compass=disturbance * drive.between(40, 100) - DECLINATION - np.pi / 2)
    drive.fixes(since, jump * drive.between(50, 80))
    return drive


def indoors(seed, wheels=None, slope=0.0, **imu):
    drive = Drive(seed, heading=0.0, slope=slope)
    drive.wheels(**wheels or {})
    drive.imu(**imu)
    return drive


@situation("wheels and a compass")
def healthy(seed):
    return planar(WHEELS, COMPASS), indoors(seed)


@situation("wheels and a gyro")
def gyro(seed):
    return planar(WHEELS, GYRO), indoors(seed)


@situation("wheels that read 1.5 times the turn rate, and a gyro")
def skidding_a_little(seed):
    return planar(WHEELS, GYRO), indoors(seed, {"skid": 1.5})


@situation("the same with 2.6 times, as a Jackal's read")
def skidding(seed):
    return planar(WHEELS, GYRO), indoors(seed, {"skid": 2.6})


@situation("wheels and a gyro that is 0.3 rad/s off for 20 s")
def faulty_gyro(seed):
    nodes, drive = gyro(seed)
    for stamp, topic, message in drive.messages:
        if topic == "imu" and 40 <= stamp * 1e-9 - START < 60:
            message.angular_velocity.z += 0.3
    return nodes, drive


@situation("wheels that fall silent for 6 s, and a compass")
def silent_wheels(seed):
    nodes, drive = healthy(seed)
    drive.messages = [each for each in drive.messages if each[1] != "odom" or not 40 <= each[0] * 1e-9 - START < 46]
    return nodes, drive


@situation("only the forward speed, and an accelerometer 0.1 m/s² off")
def forward_speed_only(seed):
    return planar(fuse("odom0", "odom", "vx wz"), with_gravity("wz ax")), indoors(seed, force_bias=0.1)


@situation("the same in 3-D, on hills")
def rover(seed):
    inputs = fuse("odom0", "odom", "vx"), with_gravity("roll pitch yaw wx wy wz ax")
    return planar(*inputs, two_d_mode=False), indoors(seed, slope=0.1, force_bias=0.1)


@situation("the same with all three accelerations")
def rover_with_all(seed):
    inputs = fuse("odom0", "odom", "vx"), with_gravity("roll pitch yaw wx wy wz ax ay az")
    return planar(*inputs, two_d_mode=False), indoors(seed, slope=0.1, force_bias=0.1)


@situation("the same in the plane, with poses at 1 Hz")
def forward_speed_and_poses(seed):
    drive = indoors(seed, force_bias=0.1)
    drive.poses("pose", "odom", rate=1)
    return planar(fuse("odom0", "odom", "vx wz"), with_gravity("wz ax"), fuse("pose0", "pose", "x y yaw")), drive


@situation("`two_d_mode` with an accelerometer, on hills")
def planar_on_hills(seed):
    return planar(WHEELS, with_gravity("yaw wz ax")), indoors(seed, slope=0.1)


@situation("the same without `two_d_mode`, on level ground")
def without_tilt(seed):
    return planar(WHEELS, with_gravity("yaw wz ax"), two_d_mode=False), indoors(seed, force_bias=0.1)


@situation("odometry in an optical frame, and an IMU on its side")
def optical(seed):
    on_its_side = Rotation.from_euler("x", np.pi / 2)
    drive = indoors(seed, {"frame": "camera", "rotation": OPTICAL}, rotation=on_its_side)
    drive.mount("camera", rotation=OPTICAL)
    return planar(fuse("odom0", "odom", "vz wy"), fuse("imu0", "imu", "wy")), drive


@situation("a pose whose `child_frame_id` is a sensor's")
def child_frame(seed):
    drive = indoors(seed)
    drive.mount("laser", (0.5, 0.2, 0.3), Rotation.from_euler("z", 0.5))
    drive.poses("scan_odom", "odom", "laser")
    return planar(WHEELS, GYRO, fuse("odom1", "scan_odom", "x y yaw")), drive


@situation("`_differential` poses and a `_relative` compass")
def differential(seed):
    inputs = fuse("odom0", "odom", "x y yaw", differential=True), fuse("imu0", "imu", "yaw", relative=True)
    return planar(*inputs), indoors(seed, compass=1.0)


@situation("`use_control`, and poses at 1 Hz")
def commanded(seed):
    drive = Drive(seed, heading=0.0)
    drive.commands()
    drive.poses("pose", "odom", rate=1)
    control = {
        "use_control": True,
        "control_timeout": 0.2,
        "control_config": [True, False, False, False, False, True],
        "acceleration_limits": [3.0] * 6,
        "acceleration_gains": [2.0] * 6,
    }
    return planar(fuse("pose0", "pose", "x y yaw"), **control), drive


@situation("a full noise matrix that grows with the speed, and poses")
def full_matrix(seed):
    drive, noise = indoors(seed), np.diag([0.001] * 6 + [0.05] * 9)
    noise[0, 1] = noise[1, 0] = 0.0005
    noise[6, 11] = noise[11, 6] = 0.02
    drive.poses("pose", "odom", std=0.3)
    matrix = {"process_noise_covariance": noise.ravel().tolist(), "dynamic_process_noise_covariance": True}
    return planar(WHEELS, GYRO, fuse("pose0", "pose", "x y"), **matrix), drive


@situation("its example with two filters and fixes")
def dual_example(seed):
    return dual(), outdoors(seed)


@situation("the same, with the compass 0.5 rad off for a minute")
def disturbed(seed):
    return dual(), outdoors(seed, disturbance=0.5)


@situation("the same, with a datum")
def with_datum(seed):
    navsat = {"wait_for_datum": True, "datum": [*DATUM[:2], 0.3]}
    return dual(navsat), outdoors(seed, disturbance=0.5, heading=0.3 + DECLINATION + np.pi / 2, start=(8.0, -5.0))


@situation("its example, with a first fix after 60 s")
def late_fix(seed):
    return dual(), outdoors(seed, since=60.0)


@situation("its example with a rejection threshold of 5, and fixes 40 m off for 30 s")
def rejected(seed):
    return dual(odom1_pose_rejection_threshold=5.0), outdoors(seed, jump=40.0)


@situation("its example with the wheels' pose fused in both filters")
def odometry_pose_in_map(seed):
    wheels = fuse("odom0", "odom", "x y vx vy vz wz")
    nodes = dual(**wheels)
    nodes["local"] |= wheels
    return nodes, outdoors(seed)


@situation("its example with a `yaw_offset` that is 90° wrong")
def wrong_offset(seed):
    return dual({"yaw_offset": 0.0}), outdoors(seed)


@situation("the same, with the IMU's yaw fused")
def wrong_offset_fused(seed):
    return dual({"yaw_offset": 0.0}, imu="roll pitch yaw wx wy wz ax ay az"), outdoors(seed)


# The masks and numbers of that project's test of its Jackal bag, and where that test expects it to end
JACKAL = planar(
    fuse("odom0", "/jackal_velocity_controller/odom", "vx vy vz wz"),
    with_gravity("roll pitch yaw wx wy wz ax ay az") | {"imu0": "/imu/data"},
    two_d_mode=False,
    frequency=50.0,
    sensor_timeout=0.1,
    process_noise_covariance=[n / 1000 for n in (30, 30, 40, 30, 30, 60, 25, 25, 50, 2, 2, 4, 10, 10, 10)],
    initial_estimate_covariance=[1e-9] * 15,
)
JACKAL_END = (1.0206, 3.4292, 0.7419)
