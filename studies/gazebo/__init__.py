"""The search in Gazebo, with a stand-in for ros_gz_bridge."""
