"""The figures that are no flight's result: what `check` derives, the map's errors, the pendulum and costs."""

from importlib.util import find_spec

from offboard.preflight.capabilities import narrowest_gap_m
from scripts import mapping_errors, sensor_calibration
from scripts.figures.run import NotFlown, Run, Section, on_all_cores, others_file, printed_by, table
from sitl.flight import SimulatedFlight
from worlds.scenario_file import load_scenario

_SET_UPS: dict[str, tuple[str, dict[str, object]]] = {
    "The defaults": ("paper", {}),
    "A `d435` and motion capture": (
        "paper",
        {"sensor": {"model": "d435"}, "simulation": {"positioning": "mocap"}},
    ),
    "A `mid360` and GNSS": ("paper", {"sensor": {"model": "mid360"}, "simulation": {"positioning": "gnss"}}),
    "`gust_step = 8.6`": ("paper", {"envelope": {"gust_step": 8.6}}),
    "`fast` at 10 m/s": ("fast", {"limits": {"speed": 10}}),
    "`fast`, at 15 m/s": ("fast", {}),
    "`fast` at 20 m/s": ("fast", {"limits": {"speed": 20}}),
}


def capabilities(_: Run) -> Section:
    rows = []
    for what, (name, changes) in _SET_UPS.items():
        acuity = SimulatedFlight(load_scenario(name, world="open", **changes), "direct").acuity
        safe_m_s = acuity.fastest_m_s(acuity.sensor.range_m)
        figures = f"{narrowest_gap_m(acuity.margin):.2f}", f"{acuity.thinnest_m:.2f}", f"{safe_m_s:.1f}"
        rows.append((what, *figures, f"{acuity.mapped_m:.0f}"))
    header = (
        "set-up",
        "narrowest gap, m",
        "thinnest obstacle, m",
        "highest safe speed, m/s",
        "mapped range, m",
    )
    return Section(f"""
These are [derived](sensors.md#what-it-can-do), and not flown. `safe-ogd check` prints the first three for
your own scenario.

{table(header, rows)}
""")


def map_errors(run: Run) -> Section:
    runs = run.size(16, 40)
    measured = on_all_cores(mapping_errors.measure, [(*reader, runs) for reader in mapping_errors.READERS])
    return Section(f"""
`scripts.mapping_errors` carries each simulated sensor toward poles and level rods at 3.5 m/s, {runs} times,
and judges the map 3 m short of them. A point of a rod is missed if no occupied voxel lies within 0.3 m. The
last two columns are for the free space before the rods.

{mapping_errors.tabulate(measured)}
""")


def calibrated_sensors(run: Run) -> Section:
    draws = range(run.size(20, 100))
    misses = {
        model: on_all_cores(sensor_calibration.measure, [(model, draw) for draw in draws])
        for model in sensor_calibration.MODELS
    }
    return Section(f"""
`scripts.sensor_calibration` flies through new forests in direct mode, in turbulence of up to 3 m/s², with
vibration, and with visual odometry, Gazebo's position and GNSS in turn. Each angle of the mounting is up to
5° off, and the stamps up to 60 ms. [`calibrate --sensor`](calibration.md#the-sensor) gets the first 15 s.

{sensor_calibration.tabulate(misses)}
""")


def pendulum(run: Run) -> Section:
    runs = run.size(15, 100)
    ddpg = ("--ddpg", run.folder / "ddpg.npz") if run.full and find_spec("stable_baselines3") else ()
    return Section(f"""
The loss of the [pendulum](paper.md#the-pendulum) over 500 steps, as mean ± standard deviation over {runs}
runs for each noise, and a fifth as many for the variants. A safe run keeps the angle, the rate and the torque
within their limits throughout.

{printed_by("pendulum", "--runs", runs, *ddpg)}
""")


def computation(_: Run) -> Section:
    if not all(map(find_spec, ("cbfpy", "pydecomp", "pyoctomap"))):
        raise NotFlown("it needs the extra `bench`")
    return Section(f"""
`scripts.benchmark` times us and each peer on the same inputs, in one run and in CPU time. Trust the ratios
more than the times. [Performance](performance.md) has the method.

{printed_by("benchmark")}
""")


def long_flight(_: Run) -> Section:
    header, rule, *tenths = printed_by("benchmark_endurance").splitlines()
    shown = "\n".join([header, rule, tenths[0], tenths[len(tenths) // 2], tenths[-1]])
    return Section(f"""
`scripts.benchmark_endurance` flies `fast` through a forest of 800 m, in direct mode. Times are the medians of
the last 80 m.

{shown}
""")


def link(run: Run) -> Section:
    seconds = run.size(40, 600)
    return Section(f"""
`scripts.benchmark_link` flies for {seconds} s against the built-in simulator. A relay times state packet in
to setpoint packet out, beside a bare MAVSDK echo.

{printed_by("benchmark_link", "--seconds", seconds)}

With `--guardian`, it flies in turns with the guardian, and with MAVSDK straight on the link.

{printed_by("benchmark_link", "--guardian", 2, "--seconds", run.size(10, 60))}
""")


def log_size(_: Run) -> Section:
    return Section(f"""
`scripts.log_rate` logs two real depth frames of nvidia-isaac/nvblox as a flight with `--connect` does,
cropped or mirrored to each size.

{printed_by("log_rate", others_file("hardware/depth_room_1.png").parent)}
""")
