"""The scenario's table for ROS 2."""

import re

from pydantic import Field, field_validator

from offboard.table import Table

LAST_DOMAIN_ID = 232
BASE_FRAME_ID = "base_link"


class Ros2(Table):
    """What it exchanges with ROS 2, besides the sensor's topic. It needs the `ros2` extra."""

    domain_id: int | None = Field(None, ge=0, le=LAST_DOMAIN_ID)
    """By default that in ROS_DOMAIN_ID, or 0."""
    use_sim_time: bool = False
    """Stamps, in and out, are on the simulated time of /clock instead of the wall clock."""
    goals: bool = False
    """Fly to the goals that come on `goal_topic`, from anyone on the domain. This implies `publish`."""
    goal_topic: str = "/goal_pose"
    """Where goals come, as geometry_msgs/msg/PoseStamped."""
    goal_height_m: float | None = None
    """The z of a goal that comes with z = 0, as RViz's do. By default the vehicle keeps its height."""
    publish: bool = False
    """Publish the pose, the path, the map and the polytope, for RViz."""
    namespace: str = "/safe_ogd"
    """What the names of those topics begin with."""
    frame_id: str = Field("map", min_length=1)
    """The mission frame's name in TF. Goals must be given in it."""
    body_frame_id: str = Field("safe_ogd_body", min_length=1)
    """The body's name in TF. No other node may give this frame a parent."""
    base_frame_id: str = BASE_FRAME_ID
    """The frame of /tf_static at the body's centre, FLU. It gives the sensors' mountings, unless it is ""."""

    @field_validator("goal_topic", "namespace")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not re.fullmatch(r"(/[A-Za-z_]\w*)+", name, re.ASCII):
            raise ValueError(f"{name!r} is no full name in ROS; write it as /name or /robot/name")
        return name
