"""The scenario's table for ROS 2."""

from pydantic import Field

from offboard.settings import Table


class Ros2(Table):
    """What it exchanges with ROS 2, besides the sensor's topic. It needs the `ros2` extra."""

    domain_id: int | None = Field(None, ge=0, le=232)
    """By default that in ROS_DOMAIN_ID, or 0."""
    goals: bool = False
    """Fly to the goals that come on /goal_pose."""
    publish: bool = False
    """Publish the pose, the path, the map and the polytope, for RViz."""
