import numpy as np

from sitl.flight import SimulatedFlight
from worlds.scenario_file import load_scenario

QUICK_SENSOR = {"sensor_pixels": [64, 48]}


def fly(name="paper", sim="direct", px4_dir=None, folder=None, **changes):
    """The summary, the control steps, and the pilot."""
    flight, steps = SimulatedFlight(load_scenario(name, **changes), sim, px4_dir=px4_dir), []
    return flight.run(folder, steps.append), steps, flight.pilot


def write_world(path, *boxes):
    """Each box is (x, y, z, size x, size y, size z)."""
    shapes = ["<geometry><plane><normal>0 0 1</normal></plane></geometry>"]
    for box in boxes:
        centre, size = (" ".join(map(str, part)) for part in (box[:3], box[3:]))
        shapes.append(f"<pose>{centre} 0 0 0</pose><geometry><box><size>{size}</size></box></geometry>")
    models = "".join(
        f'<model name="m{n}"><static>1</static><link name="l">'
        f'<collision name="c">{shape}</collision></link></model>'
        for n, shape in enumerate(shapes)
    )
    path.write_text(f'<sdf version="1.9"><world name="test">{models}</world></sdf>')
    return str(path)


def happened(summary, words):
    return [time_s for time_s, text in summary.events if words in text]


def largest_error(steps, phases=("cruise", "brake", "hold")):
    """The guardian tracks nothing."""
    tracked = [step for step in steps if step.phase in phases and not step.by_guardian]
    return max(np.linalg.norm(step.position - step.reference) for step in tracked)


def is_certified_but_for(summary, cause, most_steps):
    return summary.uncertified_causes.keys() <= {cause} and summary.uncertified_steps <= most_steps
