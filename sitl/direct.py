"""Flies the pilot and the built-in vehicle in one process, on a simulated clock: fast and repeatable."""

import math
import time
from collections.abc import Callable

from constraints.kernel import Array
from mapping.requests import Plan
from offboard.commands.desk import Desk
from offboard.messages import LAST_PHASES, ControlStep, Phase, Status
from offboard.pilot.pilot import Pilot
from offboard.pilot.stages import HandOver
from sitl.direct_guardian import DirectGuardian, needs_guardian
from sitl.fault_schedule import FaultSchedule, stall_s
from sitl.geometry.world import World
from sitl.model.simulator import Simulator
from worlds.scenario import Scenario

STEP_S = 0.01
PLANNING_S = 0.03
"""A plan takes this long to come back, as it does on a slow companion computer."""
AFTER_RELEASE_S = 4.0
"""A flight is judged for this long after the pilot has let go."""
_LONGEST_WAIT_S = 10.0
_LONGEST_SOLVE_S = 0.1


def fly_direct(
    scenario: Scenario,
    world: World,
    pilot: Pilot,
    on_step: Callable[[ControlStep, float], None],
    before_step: Callable[[float], None] = lambda _: None,
    desk: Desk | None = None,
) -> Array:
    """Returns the truth. `before_step` is given the clock, and passes the desk's orders on."""
    desk, cleared = desk or Desk(), False
    simulator, faults = Simulator(scenario, world, scenario.seed), FaultSchedule(scenario.fault)
    # Other controllers answer well within the modelled latency. Leaving their time out keeps them repeatable.
    counts_solve_time, solving_s = scenario.control.controller == "rnmpc", 0.0
    guardian = DirectGuardian(simulator, pilot, STEP_S, on_step) if needs_guardian(scenario) else None
    plan: Plan | None = None
    plan_due_s = give_up_s = math.inf
    while pilot.phase not in LAST_PHASES and simulator.time_s < give_up_s:
        simulator.advance(max(STEP_S - solving_s, 0.0))
        now_s, t = simulator.time_s, simulator.t
        if faults:
            press_buttons(faults, t, pilot)
            _silence(faults, t, simulator, guardian)
            now_s = simulator.time_s
            if pilot.phase in LAST_PHASES:
                break
        state, status = simulator.state(), simulator.status()
        before_step(now_s)
        if desk.wants_takeoff and not cleared:
            cleared, give_up_s = True, now_s + _LONGEST_WAIT_S
            desk.clear_for_takeoff()
        if desk.wants_to_land and not status.armed and pilot.phase is Phase.WAITING:
            pilot.request_stop()
        started_s = time.thread_time()
        step = pilot.step(state, status, now_s)
        seconds = time.thread_time() - started_s
        on_step(step, seconds)
        solving_s = min(seconds, _LONGEST_SOLVE_S) if counts_solve_time else 0.0
        if solving_s:
            simulator.advance(solving_s)
        if step.setpoint is not None and (guardian is None or guardian.lets_pass()):
            simulator.command(step.setpoint)
        if guardian is not None:
            guardian.brief()
        if step.phase in (Phase.WAITING, Phase.TOUCHDOWN):
            _arm_or_disarm(simulator, step, status, pilot.disarms_by_force)
        if step.phase is not Phase.WAITING:
            give_up_s = math.inf
        if pilot.hand_over == "hold" and step.phase not in LAST_PHASES:
            simulator.request_hold()
        if pilot.takeoff_end_s is not None:
            simulator.end_takeoff(pilot.takeoff_end_s)

        for frame in simulator.frames():
            pilot.add_frame(frame)
        if now_s >= plan_due_s and not (faults and faults.active("planner_hang", t)):
            pilot.deliver(plan)
            plan_due_s = math.inf
        if (job := pilot.next_job()) is not None:
            plan, plan_due_s = (
                None if faults.active("planner_raise", t) else job.run(),
                now_s + PLANNING_S - 1e-6,
            )
    if pilot.phase is Phase.RELEASED and simulator.status().armed:
        _leave_to_px4(simulator, pilot.hand_over or (None if guardian is None else guardian.hand_over))
    return simulator.truth()


def press_buttons(faults: FaultSchedule, t: float, pilot: Pilot) -> None:
    if faults.due("emergency_stop", t):
        pilot.emergency_stop()
    if faults.due("interrupt", t):
        pilot.request_stop()


def _silence(faults: FaultSchedule, t: float, simulator: Simulator, guardian: DirectGuardian | None) -> None:
    """The faults in which time passes with no step of the pilot's."""
    if fault := faults.due("computer_stall", t):
        simulator.advance(stall_s(fault))
    if guardian is not None and (fault := faults.due("control_stall", t)):
        guardian.freeze_pipeline(stall_s(fault))
    if guardian is not None and faults.due("process_kill", t):
        guardian.kill_pipeline()


def _arm_or_disarm(simulator: Simulator, step: ControlStep, status: Status, force: bool) -> None:
    if step.phase is Phase.TOUCHDOWN:
        if status.landed or force:
            simulator.disarm(force)
    elif step.setpoint is not None and not status.armed and simulator.request_offboard():
        simulator.arm()


def _leave_to_px4(simulator: Simulator, hand_over: HandOver | None) -> None:
    granted = hand_over is None
    for _ in range(round(AFTER_RELEASE_S / STEP_S)):
        granted = granted or (hand_over == "hold" and simulator.request_hold()) or simulator.request_land()
        simulator.advance(STEP_S)
