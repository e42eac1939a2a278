"""Safe-OGD on a plant that is no drone: a tank whose level is drawn toward a target beyond its limit."""

import numpy as np

from safe_ogd import Controller, Polytope, System, quadratic_loss

tank = System(
    f=lambda level: 0.95 * level,
    g=lambda level: [[0.1]],
    start=[0.5],
    state_set=Polytope.box([0.1], [1.0]),
    input_set=Polytope.box([0.0], [1.0]),
    noise_bound=0.01,
    alpha=0.5,
)
controller = Controller(tank, quadratic_loss(tank, state_weight=1.0, input_weight=0.001, target_state=[1.2]))

level, random, steps = np.array([0.5]), np.random.default_rng(0), []
for _ in range(200):
    inflow = controller.act()
    level = 0.95 * level + 0.1 * inflow + random.uniform(-0.01, 0.01)  # Your own plant goes here.
    steps.append(controller.observe(level))
print(
    f"Highest level {max(step.next_state[0] for step in steps):.3f}, safe: {all(step.safe for step in steps)}"
)
