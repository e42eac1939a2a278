"""The small process that owns the link to PX4, and flies while the pipeline is silent."""
