"""Make bags and CSV folders, and read samples from them."""

import functools

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import ROOT, SECOND

from observer_nodes.logs import SampleStream, open_log
from observer_nodes.messages.bindings import Binding
from observer_nodes.settings.channels import ChannelSettings

EXAMPLES = ROOT / "examples" / "regression" / "recordings"
START = 1_700_000_000 * SECOND + 123_456_789
RANGE, POSE = "sensor_msgs/msg/Range", "geometry_msgs/msg/PoseStamped"


@functools.cache
def typestore(distribution=Stores.ROS2_JAZZY, **definitions):
    store = get_typestore(distribution)
    for name, text in definitions.items():
        store.register(get_types_from_msg(text, f"my_msgs/msg/{name}"))
    return store


def message(store, kind, values=None, stamp=None):
    """A message of zeros, but for `values` by dotted path."""

    def blank(field):
        node, detail = field
        if node == Nodetype.NAME:
            return store.types[detail](*(blank(inner) for _, inner in store.fielddefs[detail][1]))
        if node == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        element, length = detail[0], detail[1] * (node == Nodetype.ARRAY)
        if element[0] == Nodetype.BASE and element[1][0] != "string":
            return np.zeros(length, element[1][0])
        return [blank(element) for _ in range(length)]

    result, values = blank((Nodetype.NAME, kind)), dict(values or {})
    if stamp is not None:
        values["header.stamp.sec"], values["header.stamp.nanosec"] = divmod(stamp, SECOND)
    for path, value in values.items():
        *parents, name = path.split(".")
        setattr(functools.reduce(getattr, parents, result), name, value)
    return result


def ranges(store, count, first=0):
    """Messages on /range whose value is their number."""
    stamps = {number: START + number * 10**7 for number in range(first, first + count)}
    return [("/range", stamp + 5, message(store, RANGE, {"range": float(n)}, stamp)) for n, stamp in stamps.items()]


def write_bag(path, messages, store, storage="mcap", compression=None, chunk=0):
    """Each of `messages` is a topic, a time of arrival, and a message or the bytes of one like the last.

    `chunk` is the number of messages in a chunk.
    """
    if storage == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 2**30 if chunk else 2000
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        serialize = store.serialize_cdr
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for number, (topic, received, content) in enumerate(messages, 1):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, content.__msgtype__, typestore=store)
            data = content if isinstance(content, bytes) else serialize(content, content.__msgtype__)
            writer.write(connections[topic], received, data)
            if chunk and storage == "mcap" and number % chunk == 0:
                writer.storage.close_chunk()
            elif chunk and storage == "ros1" and number % chunk == 0:
                writer.write_chunk(writer.chunks[-1])
    return path


def read(path, topic, *fields, time_unit="", **settings):
    """Return the stamps, the values, the skipped messages by reason, and the warnings."""
    binding = Binding("it", ChannelSettings(topic=topic, fields=fields, **settings), len(fields) or 1, {})
    with open_log(path, time_unit) as log:
        stream = SampleStream(log, [binding])
        stamps, _, values = stream.read_all()
        assert len(stamps) + stream.skipped["it"].total() == stream.messages_read.total()
    values = values[:, 0] if len(fields) < 2 else values
    return stamps.tolist(), values.tolist(), dict(stream.skipped["it"]), log.warnings
