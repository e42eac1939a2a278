"""Compiles every kernel before arming, by flying a few made-up steps."""

import numpy as np

from constraints.polytope import Polytope
from constraints.projection import project
from mapping.frames import DepthImage, Pinhole, PointCloud
from mapping.grid import OccupancyGrid
from mapping.landing_site import find_landing_site
from offboard.messages import State, Status
from offboard.pilot.pilot import Pilot
from offboard.settings import GRAVITY, FlightSettings, Limits, MapSettings, Mission, Sensor


def warm_up(settings: FlightSettings) -> None:
    """The first call on a machine takes about a minute; later ones load the result from disk."""
    rehearsal = settings.model_copy(
        update={
            "mission": Mission(waypoints=((4.0, 0.0, 1.5),)),
            "limits": Limits(tilt_deg=settings.limits.tilt_deg),
            "sensor": Sensor(model=settings.sensor.model),
            "map": MapSettings(),
        }
    )
    pilot = Pilot(rehearsal)
    status = Status(armed=True, offboard=True, landed=False)
    pinhole = Pinhole.from_field_of_view(16, 12, 105, 85)
    for tick in range(16):
        time_s = 0.1 * tick
        state = State(
            time_s, np.array([0, 0, 1.0]), np.zeros(3), np.eye(4)[0], np.zeros(3), np.array([0, 0, GRAVITY])
        )
        pilot.step(None if tick == 14 else state, status, time_s)
        pilot.add_frame(DepthImage(time_s - 0.01, np.full((12, 16), 7 + time_s / 2, np.float32), pinhole))
        pilot.add_frame(PointCloud(time_s, np.full((400, 3), 3 + time_s, np.float32)))
        if (job := pilot.next_job()) is not None:
            pilot.deliver(job.run())
    grid = OccupancyGrid()
    grid.follow(np.zeros(3))
    find_landing_site(grid, np.ones(3), pilot.margin, 0.0)
    project(np.ones(3), Polytope.box(-np.ones(3), np.zeros(3)), solver=settings.control.solver)
