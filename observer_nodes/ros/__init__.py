"""The ROS 2 nodes: thin, and the only importers of rclpy."""
