"""A safety filter between your own controller and a robot, which it steers round a pillar in a round room."""

import numpy as np

from safe_ogd import Barrier, Lift, Polytope, System

dt, pillar, goal = 0.05, np.array([1.0, 0.1]), np.array([2.0, 0.0])
outside_pillar = Barrier(lambda x: np.linalg.norm(x[:2] - pillar) - 0.4, curvature=0.0)
inside_room = Barrier(lambda x: 3.0**2 - x[0] ** 2 - x[1] ** 2, curvature=[2.0, 2.0, 0.0, 0.0])
most_noise = np.array([0.001, 0.001, 0.01, 0.01])
robot = System(  # The state is a position and a velocity, and the input an acceleration.
    f=lambda x: [x[0] + dt * x[2], x[1] + dt * x[3], x[2], x[3]],
    g=lambda x: np.vstack([dt**2 / 2 * np.eye(2), dt * np.eye(2)]),
    start=np.zeros(4),
    state_set=None,
    barriers=[outside_pillar, inside_room],
    input_set=Polytope.box([-4.0, -4.0], [4.0, 4.0]),
    noise_bound=most_noise,
    alpha=0.5,
    lift=Lift(rate=0.1),
)

state, random, gaps, certified = robot.start, np.random.default_rng(0), [], True
for _ in range(200):
    wanted = 3.0 * (goal - state[:2]) - 3.0 * state[2:]  # Your own controller goes here.
    safe = robot.filter(state, wanted)
    state = robot.f(state) + robot.g(state) @ safe.input + random.uniform(-most_noise, most_noise)
    gaps.append(np.linalg.norm(state[:2] - pillar) - 0.4)
    certified &= safe.certified
print(f"Passed {min(gaps):.2f} m from the pillar, ended at x = {state[0]:.1f} m, certified: {certified}")
