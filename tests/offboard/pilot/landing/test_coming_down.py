import numpy as np

from mapping.ground.sites import Site
from offboard.pilot.landing.coming_down import ComingDown
from offboard.pilot.stages import Stage
from offboard.shield.shield import Shield, Tick
from tests.support.scenes import MARGIN
from tests.support.states import SETTINGS, state_at


def over_a_site(sends_attitude=True):
    shield = Shield(SETTINGS)
    landing = ComingDown(shield, sends_attitude)
    landing.descent.resume(Site(np.zeros(3)), aligned_s=0.0)
    return landing, shield


def test_under_px4s_position_loop_the_thrust_is_inferred():
    landing, shield = over_a_site(sends_attitude=False)
    assert landing.guide(Tick(state_at(), 0.01, 0.01)).feels and shield.estimator.commanded == 9.8


def test_a_touchdown_goes_on_to_the_last_site_if_the_planner_withdraws_it():
    landing, _ = over_a_site()
    landing.follow(Stage.DROP, state_at(), MARGIN)
    landing.descent.site = None
    landing.watch_touchdown(Stage.DROP, landing.touchdown, Tick(state_at(0.01, (0, 0, 0.4)), 0.01, 0.0))
    assert landing.near_ground
