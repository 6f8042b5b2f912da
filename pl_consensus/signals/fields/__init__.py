"""One number in a ROS message: its name, reading it, and writing it."""
