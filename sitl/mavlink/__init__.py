"""The built-in simulator behind MAVLink, in real time."""
