"""Commanding a flight from one's own asyncio program. docs/commands.md is the manual."""

from offboard.commands.desk import Leg
from offboard.errors import FlightError
from safe_ogd.drone.drone import Drone, connect
from safe_ogd.drone.messages import DroneState, Event

__all__ = ["Drone", "DroneState", "Event", "FlightError", "Leg", "connect"]
