"""Bags of ROS messages."""
