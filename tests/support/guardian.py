"""A pilot and a guardian on the built-in vehicle, with the test in charge of who runs."""

from offboard.guardian.guardian import Guardian
from offboard.messages import Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.stages import Stage
from sitl.flight import SimulatedFlight
from sitl.model.simulator import Simulator
from sitl.sdf import load_world
from worlds.scenario_file import load_scenario

OVER_OPEN_GROUND = {
    "world": "open",
    "goal": [30, 0, 1.5],
    "gust": [],
    "sensor": {"source": "none"},
    "map": {"unseen": "free"},
}


def scenario_with(**changes):
    return load_scenario(**OVER_OPEN_GROUND | changes)


def pilot_step(simulator, pilot, send):
    """Plans come back at once."""
    status = simulator.status()
    step = pilot.step(simulator.state(), status, simulator.time_s, send)
    if step.phase is Phase.WAITING and step.setpoint and simulator.request_offboard():
        simulator.arm()
    if step.phase is Phase.TOUCHDOWN and status.landed:
        simulator.disarm()
    if pilot.takeoff_end_s is not None:
        simulator.end_takeoff(pilot.takeoff_end_s)
    if (job := pilot.next_job()) is not None:
        pilot.deliver(job.run())
    return step


class Crew:
    def __init__(self, **changes):
        scenario = scenario_with(**changes)
        settings = SimulatedFlight(scenario, "direct").settings
        self.simulator = Simulator(scenario, load_world(scenario.world), scenario.seed)
        self.pilot, self.guardian = Pilot(settings, has_guardian=True), Guardian(settings)
        self.flown = []

    @property
    def position(self):
        return self.simulator.vehicle.body["position"].copy()

    @property
    def events(self):
        return [text for flown in self.flown for text in flown.events]

    def fly_until(self, stage=Stage.CRUISE, then_s=0.0):
        while self.pilot.stage is not stage:
            assert self.simulator.time_s < 60
            self.fly(0.01)
        self.fly(then_s)
        return self

    def fly(self, seconds):
        for _ in range(round(seconds / 0.01)):
            self.simulator.advance(0.01)
            pilot_step(self.simulator, self.pilot, self._send)
            self.guardian.brief(self.pilot.briefing())

    def fall_silent(self, seconds, can_hold=True, each_step=lambda: None):
        """Or until the guardian has ended the flight."""
        simulator, guardian = self.simulator, self.guardian
        for _ in range(round(seconds / 0.01)):
            simulator.advance(0.01)
            each_step()
            status = simulator.status()
            if (flown := guardian.step(simulator.state(), status, simulator.time_s, can_hold)) is not None:
                self.flown.append(flown)
                self.pilot.follow(flown)
                if flown.step.setpoint is not None:
                    simulator.command(flown.step.setpoint)
                if flown.step.phase is Phase.TOUCHDOWN and status.landed:
                    simulator.disarm()
            elif guardian.turn is not None:
                return

    def die(self, seconds=60, **more):
        self.guardian.lose_pipeline()
        self.fall_silent(seconds, **more)

    def forget_the_ways_down(self):
        self.guardian.brief(self.pilot.briefing()._replace(ways_down=()))

    def _send(self, setpoint):
        if passes := self.guardian.lets_pass(age_s=0.0):
            self.simulator.command(setpoint)
        return passes
