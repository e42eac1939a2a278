"""The MAVLink link to PX4: its telemetry, its clock, its events and its frames."""
