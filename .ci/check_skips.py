"""Fail if a JUnit report shows a skipped node test, or none that ran: check_skips.py REPORT"""

import sys
from xml.etree import ElementTree

# A test may skip for want of these: packages that have no wheels, and data that are not in the project.
EXCUSES = ("launch_ros", "ros2cli", "tf2_msgs", "px4_msgs", "robot_localization", "Gazebo", "real recordings")


def main(report):
    ran, wrong = 0, []
    for case in ElementTree.parse(report).iter("testcase"):
        name = f"{case.get('classname')}.{case.get('name')}".lstrip(".")  # a skipped module has no class
        if not name.startswith("test.ros."):
            continue
        if (skip := case.find("skipped")) is None:
            ran += 1
        elif not any(excuse in (reason := f"{skip.get('message')} {skip.text}") for excuse in EXCUSES):
            wrong.append(f"{name} was skipped: {reason}")
    return "\n".join(wrong) or (None if ran else "No node test ran.")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
