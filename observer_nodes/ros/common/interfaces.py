"""Each node's topics and services, declared once. The nodes make theirs from this, and the reference lists it.

Nothing here imports ROS. The topics of `inputs` and `sensors` are not here, because the settings name them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

QUEUE = 100  # of topics on which every message counts
# A node does without the topics of these packages where they are absent.
OPTIONAL_PACKAGES = {
    "tf2_msgs": "tf2_msgs is installed",
    "observer_nodes": "colcon has built the package",
    "robot_localization": "robot_localization is installed",
}


class Condition(NamedTuple):
    words: str
    holds: Callable[[Any], object]  # of the node's Problem, or of the topics that the player plays


@dataclass(frozen=True)
class Port:
    """A topic or a service, as one node has it."""

    role: Literal["publishes", "subscribes", "serves"]
    name: str
    type: str
    help: str
    when: tuple[Condition, ...] = ()
    queue: int = 10
    latched: bool = False
    best_effort: bool = False

    @property
    def package(self) -> str:
        return self.type.partition("/")[0]

    def is_wanted(self, subject: Any) -> bool:
        return all(condition.holds(subject) for condition in self.when)


_POSITION = Condition("the model has a position", lambda problem: problem.description.position)
_POSE_KNOWN = Condition("the model has a position or a rotation", lambda problem: problem.description.has_pose)
_PLANE = Condition("the model has x and y", lambda problem: {"x", "y"} <= {*problem.description.state_names})
_OUTPUTS = Condition("the model has outputs", lambda problem: problem.description.outputs)
_TF = Condition("`node.publish_tf` is true", lambda problem: problem.settings.node.publish_tf)
_ODOM = Condition("`node.odom_frame_id` is set", lambda problem: problem.settings.node.odom_frame_id)
_PLANNER = Condition("`sensing` is set", lambda problem: problem.settings.sensing)
_ACCURACY = Condition("`sensing.accuracy` is set", lambda problem: problem.settings.sensing.get("accuracy"))
_NAVIGATION = Condition("`navigation` is set", lambda problem: problem.settings.navigation)
_SIM_TIME = Condition("`use_sim_time` is true", lambda problem: problem.settings.use_sim_time)
_NAVSAT = Condition(
    "it reads the fixes itself",
    lambda problem: any(each.type.endswith("NavSatFix") for each in problem.settings.sensors.values()),
)
_NO_CLOCK = Condition("the recording has no `/clock`", lambda topics: "/clock" not in topics)

_TRANSFORMS, _POSE = "tf2_msgs/msg/TFMessage", "geometry_msgs/msg/PoseStamped"
_DIAGNOSTICS, _CLOCK = "diagnostic_msgs/msg/DiagnosticArray", "rosgraph_msgs/msg/Clock"


class ObserverPorts:
    """It also subscribes to the topics of `inputs` and `sensors`. The node `navigation` is another of this kind."""

    odometry = Port(
        "publishes",
        "~/odometry",
        "nav_msgs/msg/Odometry",
        "Pose and twist. `node.odometry_topic` renames it.",
        (_POSE_KNOWN,),
        QUEUE,
    )
    fix = Port(
        "publishes",
        "~/fix",
        "sensor_msgs/msg/NavSatFix",
        "The position on the Earth, once `node.datum` or a first fix has placed the frame.",
        (_PLANE,),
        QUEUE,
    )
    state = Port(
        "publishes", "~/state", "sensor_msgs/msg/JointState", "Every state by name, in `position`.", queue=QUEUE
    )
    belief = Port(
        "publishes",
        "~/belief",
        "std_msgs/msg/Float64MultiArray",
        "Stamp, status, state and covariance, for the sensing node.",
        queue=QUEUE,
    )
    estimate = Port(
        "publishes",
        "~/estimate",
        "observer_nodes/msg/State",
        "Status, state and covariance, with the states' names.",
        queue=QUEUE,
    )
    outputs = Port(
        "publishes",
        "~/outputs",
        "sensor_msgs/msg/JointState",
        "Each derived output by name, in `position`. `std_NAME` follow with their standard deviations.",
        (_OUTPUTS,),
        QUEUE,
    )
    tf = Port("publishes", "/tf", _TRANSFORMS, "The pose.", (_POSE_KNOWN, _TF), QUEUE)
    diagnostics = Port("publishes", "/diagnostics", _DIAGNOSTICS, "The estimate's health, and each channel's.")
    status = Port("publishes", "~/status", "observer_nodes/msg/ObserverStatus", "The diagnostics in typed fields.")
    initial_pose = Port(
        "subscribes",
        "initialpose",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "Sets the parts of the pose that have a variance, or all if none has. "
        "`node.initial_pose_topic` renames it.",
        (_POSE_KNOWN,),
        queue=1,
    )
    moving_frames = Port(
        "subscribes",
        "/tf",
        _TRANSFORMS,
        "The robot's odometry. It is also read while `/tf_static` does not place a channel's frame.",
        (_POSE_KNOWN, _TF, _ODOM),
        QUEUE,
    )
    fixed_frames = Port(
        "subscribes",
        "/tf_static",
        _TRANSFORMS,
        "Where sensors are mounted, and other fixed frames.",
        queue=QUEUE,
        latched=True,
    )
    reset = Port("serves", "~/reset", "std_srvs/srv/Trigger", "Starts again from the settings.")
    pause = Port(
        "serves", "~/pause", "std_srvs/srv/SetBool", "While true, skips samples and publishes no estimate."
    )
    set_state = Port(
        "serves",
        "~/set_state",
        "rcl_interfaces/srv/SetParametersAtomically",
        "Sets states by name, and standard deviations as `std.NAME`.",
    )


class DropInPorts:
    """It and `ukf_node` also have all that `observer` has, with the topics `odometry/filtered` and `set_pose`."""

    acceleration = Port(
        "publishes",
        "accel/filtered",
        "geometry_msgs/msg/AccelWithCovarianceStamped",
        "The body's acceleration in its own axes, without gravity.",
    )
    fix = Port("publishes", "gps/filtered", ObserverPorts.fix.type, "The same as `~/fix`.", (_NAVSAT,))
    set_pose = Port("serves", "set_pose", "robot_localization/srv/SetPose", "The same as the topic.")
    toggle = Port(
        "serves",
        "toggle",
        "robot_localization/srv/ToggleFilterProcessing",
        "While it is off, samples are skipped, and the published pose stands still.",
    )
    enable = Port("serves", "enable", "std_srvs/srv/Empty", "Activates the node, as after `disabled_at_startup`.")
    reset = Port("serves", "reset", "std_srvs/srv/Empty", "Starts again, with the map in the same place.")
    from_ll = Port(
        "serves",
        "fromLL",
        "robot_localization/srv/FromLL",
        "A place on the Earth as a point in the map. NaN until a datum or a fix has placed the map.",
        (_NAVSAT,),
    )
    to_ll = Port("serves", "toLL", "robot_localization/srv/ToLL", "The reverse.", (_NAVSAT,))
    datum = Port(
        "serves",
        "datum",
        "robot_localization/srv/SetDatum",
        "Moves the map's origin and x axis. The estimate stays where it is on the Earth.",
        (_NAVSAT,),
    )


class SensingPorts:
    """It also subscribes to the topics of `inputs`, such as the vehicle's pose, and of sensors with a `reach`."""

    setpoint = Port("publishes", "~/setpoint", _POSE, "Where to be one period from now, at `sensing.rate`.")
    trajectory = Port(
        "publishes",
        "~/trajectory",
        "trajectory_msgs/msg/MultiDOFJointTrajectory",
        "The setpoint with its velocity, stamped when it is due, then the rest of the plan. Remapped to MAVROS's "
        "`setpoint_trajectory/local`, it carries what `~/command` does.",
    )
    command = Port(
        "publishes",
        "~/command",
        trajectory.type,
        "Only the setpoint with its velocity, for an autopilot. When the node is stopped, the last one is at rest.",
    )
    found = Port(
        "publishes",
        "~/found",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "Where the target is, once that is known to `sensing.accuracy`.",
        (_ACCURACY,),
        queue=1,
        latched=True,
    )
    path = Port("publishes", "~/path", "nav_msgs/msg/Path", "The plan over `sensing.horizon`, at 5 Hz.", queue=1)
    markers = Port(
        "publishes",
        "~/markers",
        "visualization_msgs/msg/MarkerArray",
        "The target, its 3σ ellipsoid and the stand-off, at 5 Hz.",
        queue=1,
    )
    diagnostics = Port("publishes", "/diagnostics", _DIAGNOSTICS, "`sensing: pilot`, with the mode and its reason.")
    belief = Port("subscribes", "observer/belief", ObserverPorts.belief.type, "The estimate.", queue=1)
    enable = Port(
        "serves",
        "~/enable",
        "std_srvs/srv/SetBool",
        "False brakes to a hold. True goes on, and starts any sweep again. It starts enabled.",
    )


class SimulatorPorts:
    """It also publishes the topics of `inputs` and `sensors`, and those of the same sections in `navigation`."""

    truth = Port(
        "publishes",
        "~/truth",
        "sensor_msgs/msg/JointState",
        "The true state by name, at each sensor sample's stamp.",
        queue=QUEUE,
    )
    truth_pose = Port("publishes", "~/truth_pose", _POSE, "The true position.", (_POSITION,), QUEUE)
    vehicle = Port("publishes", "~/vehicle", _POSE, "Where the steered vehicle really is.", (_PLANNER,), QUEUE)
    navigation = Port(
        "subscribes",
        "navigation/belief",
        ObserverPorts.belief.type,
        "The estimate that the quadrotor's controller flies by.",
        (_NAVIGATION,),
        queue=1,
    )
    found = Port(
        "subscribes",
        "sensing/found",
        SensingPorts.found.type,
        "Ends the run, 3 s later.",
        (_ACCURACY,),
        queue=1,
        latched=True,
    )
    clock = Port(
        "publishes", "/clock", _CLOCK, "From 1 s on, at `simulation.real_time_factor`.", (_SIM_TIME,), queue=1
    )
    trajectory = Port(
        "subscribes",
        "sensing/trajectory",
        SensingPorts.trajectory.type,
        "What the vehicle follows.",
        (_PLANNER,),
        queue=1,
        best_effort=True,
    )
    setpoint = Port(
        "subscribes",
        "sensing/setpoint",
        SensingPorts.setpoint.type,
        "What the vehicle follows until a trajectory comes.",
        (_PLANNER,),
        queue=1,
        best_effort=True,
    )


class RadioPorts:
    """It stands in for a ranging radio in Gazebo. Its parameters are `std` in m, `rate` in Hz and `seed`."""

    range = Port("publishes", "range", "sensor_msgs/msg/Range", "The distance between the two, with white noise.")
    rover = Port("subscribes", "truth/rover", "nav_msgs/msg/Odometry", "The rover's true pose.")
    beacon = Port("subscribes", "truth/beacon", "nav_msgs/msg/Odometry", "The beacon's.")


class PlayerPorts:
    """It also publishes the recording's topics."""

    clock = Port("publishes", "/clock", _CLOCK, "The recording's time.", (_NO_CLOCK,), queue=1)


NODES = {
    "observer": ObserverPorts,
    "ekf_node": DropInPorts,
    "sensing": SensingPorts,
    "simulator": SimulatorPorts,
    "radio": RadioPorts,
    "player": PlayerPorts,
}
