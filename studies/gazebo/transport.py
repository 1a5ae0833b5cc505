"""Gazebo's side of the relay. It runs in the Python that has `gz.transport`, which need not be that of ROS.

Its argument lists the topics as JSON. Each line that it writes or reads is a topic and a message, as JSON.
"""

import importlib
import json
import sys
import threading

from google.protobuf.json_format import MessageToDict, ParseDict
from gz.transport import Node

_writing = threading.Lock()


def message_class(name):
    kind = name.rpartition(".")[2]
    return getattr(importlib.import_module(f"gz.msgs.{kind.lower()}_pb2"), kind)


def writer(topic):
    def write(message):
        line = json.dumps([topic, MessageToDict(message, preserving_proto_field_name=True)])
        with _writing:
            print(line, flush=True)

    return write


def main(entries):
    node, publishers = Node(), {}
    for entry in entries:
        topic, kind = entry["gz_topic_name"], message_class(entry["gz_type_name"])
        if entry["direction"] == "ROS_TO_GZ":
            publishers[topic] = node.advertise(topic, kind), kind
        else:
            node.subscribe(kind, topic, writer(topic))
    for topic, content in map(json.loads, sys.stdin):
        publisher, kind = publishers[topic]
        publisher.publish(ParseDict(content, kind()))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
