"""The command line. Each command imports what it needs, so that --help and refusals come at once."""

import asyncio
import math
import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer
from typer import Argument, Option

from constraints.str_enum import StrEnum
from offboard.errors import FlightError, InputError
from offboard.version import pilot_version
from safe_ogd.cli import console

if TYPE_CHECKING:
    from offboard.process.flight import Flight
    from worlds.scenario import Scenario


class SimOption(StrEnum):
    BUILTIN = "builtin"
    DIRECT = "direct"
    GAZEBO = "gazebo"


def _examples(*lines: str) -> str:
    return "Examples:\n\n\b\n" + "\n".join(f"safe-ogd {line}" for line in lines)


app = typer.Typer(
    help="Fly a PX4 quadrotor to a goal through unknown clutter in gusts.",
    epilog=_examples("fly", "fly indoor --sim direct", "stress quick", "check --sim gazebo"),
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ScenarioName = Annotated[str, Argument(help="A bundled name or a TOML file.")]
SimChoice = Annotated[SimOption | None, Option("--sim", case_sensitive=False, help="Where to fly.")]
Connect = Annotated[
    str | None, Option(metavar="URL", help="A PX4 that is already running, e.g. udpin://127.0.0.1:14540.")
]
Px4Dir = Annotated[Path | None, Option(envvar="PX4_DIR", help="Your built PX4 tree, for --sim gazebo.")]
Arm = Annotated[
    bool,
    Option(
        "--arm",
        help="With --connect: arm and take off. Otherwise, or in the air, switch to offboard by radio.",
    ),
]
FixParameters = Annotated[
    bool, Option("--fix-parameters", help="With --connect: set the PX4 parameters that the checks object to.")
]
AssumeEmpty = Annotated[
    bool, Option("--assume-empty", help="State that all unseen space is free of obstacles.")
]
Seed = Annotated[int | None, Option(min=0, help="Seed of the simulated noise and turbulence.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Output folder. An earlier run is never overwritten.")
]
AsJson = Annotated[bool, Option("--json", help="Print only the summary, as one JSON object.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"safe-ogd {pilot_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command(
    epilog=_examples(
        "fly",
        "fly --live",
        "fly my.toml --sim gazebo --px4-dir ~/PX4-Autopilot",
        "fly my.toml --connect serial:///dev/ttyS0:921600",
    )
)
def fly(
    scenario: ScenarioName = "paper",
    sim: SimChoice = None,
    connect: Connect = None,
    controller: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="safe-ogd (default), geometric, rnmpc, px4, or another in docs/paper.md.",
        ),
    ] = None,
    seed: Seed = None,
    out: Out = None,
    as_json: AsJson = False,
    px4_dir: Px4Dir = None,
    gui: Annotated[bool, Option("--gui", help="Show Gazebo's window.")] = False,
    arm: Arm = False,
    fix_parameters: FixParameters = False,
    assume_empty: AssumeEmpty = False,
    live: Annotated[
        bool, Option("--live", help="Serve a 3D view to your browser, with click-to-go, stop and land.")
    ] = False,
    live_commands: Annotated[
        bool, Option("--live-commands", help="With --connect: let the live view command, not only watch.")
    ] = False,
    live_port: Annotated[
        int | None,
        Option(min=1, max=65535, metavar="PORT", help="The live view's port. By default, any free one."),
    ] = None,
) -> None:
    """Fly a scenario. Exit 0: arrived and landed without contact; 1: did not; 2: bad input, nothing armed."""
    _refuse(sim and connect, "give --sim or --connect, not both")
    _refuse(
        (arm or fix_parameters) and not connect,
        "--arm and --fix-parameters need --connect; simulators arm by themselves",
    )
    _refuse(gui and sim is not SimOption.GAZEBO, "--gui needs --sim gazebo")
    _refuse((live_commands or live_port) and not live, "--live-commands and --live-port need --live")
    from offboard.log.folder import new_folder
    from safe_ogd.report import write_picture

    changes = _given(seed=seed, control=controller and {"controller": _controller(controller)})
    view_commands = live and (connect is None or live_commands)
    if view_commands:
        changes["commands"] = {"wait": True}
    loaded = _load(scenario, assume_empty, **changes)
    flight: Flight
    if connect is not None:
        from safe_ogd.cli.connected import connected_flight

        flight = connected_flight(loaded, scenario, connect, arm, fix_parameters)
    else:
        from sitl.flight import SimulatedFlight

        flight = SimulatedFlight(loaded, (sim or SimOption.BUILTIN).value, scenario, px4_dir, gui)
    if live:
        from safe_ogd.live.watcher import live_view

        flight.show_to(live_view(view_commands, live_port or 0))
    folder = new_folder(out or _run_folder(scenario))
    with console.FlightProgress(flight) as progress:
        summary = flight.run(folder, progress.on_step, progress.on_message)
    if as_json:
        print(summary.to_json())
    else:
        console.show_summary(summary)
    try:
        saved = [("picture", str(write_picture(folder))), ("3D report", f"safe-ogd report {folder}")]
    except (InputError, OSError) as error:
        console.err.print(f"Warning: no picture: {error}")
    else:
        console.show_rows([] if as_json else saved)
    raise typer.Exit(0 if summary.passed else 1)


@app.command(
    epilog=_examples(
        "stress quick",
        "stress gusts --flights 100 --out results",
        "stress my.toml --scheduler tcp://127.0.0.1:8786",
    )
)
def stress(
    campaign: Annotated[str, Argument(help="A bundled name or a TOML file.")],
    flights: Annotated[int | None, Option(min=1, help="Flights for each controller.")] = None,
    jobs: Annotated[
        int | None, Option(min=1, help="Worker processes. By default, one for each core.")
    ] = None,
    seed: Seed = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to fly on.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Output folder. The same campaign resumes in it.")
    ] = None,
    as_json: AsJson = False,
    sim: SimChoice = None,
    controller: Annotated[
        list[str] | None, Option(metavar="NAME", help="Replaces the campaign's controllers. May be repeated.")
    ] = None,
    px4_dir: Px4Dir = None,
) -> None:
    """Fly a campaign of gust stress tests. Exit 0: it met its requirements; 1: it did not; 2: bad input."""
    from safe_ogd.cli.campaign_console import run_with_progress, show_campaign
    from safe_ogd.report.campaign import write_campaign_report
    from sitl.campaign.settings import load_campaign

    changes = _given(flights=flights, seed=seed, sim=sim and sim.value, controllers=controller)
    result = run_with_progress(
        load_campaign(campaign, **changes), out or _run_folder(campaign), jobs, scheduler, px4_dir
    )
    page = write_campaign_report(result.folder)
    if as_json:
        print(result.to_json())
    else:
        show_campaign(result, page)
    raise typer.Exit(0 if result.passed else 1)


@app.command("sim", epilog=_examples("sim", "sim indoor --to udpout://127.0.0.1:14550"))
def serve(
    scenario: ScenarioName = "paper",
    to: Annotated[str, Option(metavar="URL", help="Where the client listens.")] = "udpout://127.0.0.1:14540",
    seed: Seed = None,
) -> None:
    """Serve the built-in simulator to any MAVLink client, until Ctrl-C."""
    from sitl.mavlink.run import serve as serve_simulator
    from sitl.sdf import load_world

    loaded = _load(scenario, False, **_given(seed=seed))
    with suppress(KeyboardInterrupt):
        serve_simulator(loaded, load_world(loaded.world), loaded.seed, to, console.err.print)


@app.command(
    epilog=_examples("check my.toml", "check --sim gazebo", "check my.toml --connect udpin://127.0.0.1:14540")
)
def check(
    scenario: ScenarioName = "paper",
    sim: SimChoice = None,
    connect: Connect = None,
    px4_dir: Px4Dir = None,
    fix_parameters: FixParameters = False,
    assume_empty: AssumeEmpty = False,
) -> None:
    """Check a scenario, the Gazebo set-up or a vehicle, and say how to mend what is wrong. Arms nothing."""
    _refuse(sim and connect, "give --sim or --connect, not both")
    _refuse(fix_parameters and not connect, "--fix-parameters needs --connect")
    loaded = _load(scenario, assume_empty)
    if connect is not None:
        from safe_ogd.cli.connected import check_connected

        findings = check_connected(loaded, connect, fix_parameters)
    else:
        from safe_ogd.cli.checks import check_simulated

        findings = check_simulated(loaded, scenario, (sim or SimOption.BUILTIN).value, px4_dir)
    console.show_findings(findings)
    raise typer.Exit(2 if any(finding.level == "fail" for finding in findings) else 0)


@app.command(
    epilog=_examples(
        "shadow my.toml --connect serial:///dev/ttyS0:921600",
        "shadow my.toml --ulog flight.ulg --bag rosbag2_2026_01_01-12_00_00",
        "shadow --ulog flight.ulg",
    )
)
def shadow(
    scenario: Annotated[
        str | None, Argument(help="A TOML file with the vehicle and its sensors. It needs no goal.")
    ] = None,
    connect: Connect = None,
    ulog: Annotated[Path | None, Option(metavar="FILE", help="PX4's log of a flight that is over.")] = None,
    bag: Annotated[
        Path | None,
        Option(metavar="PATH", help="With --ulog: a ROS 2 or ROS 1 bag with the sensors' frames."),
    ] = None,
    bag_offset: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The bag's clock minus PX4's. By default the recordings must tell."),
    ] = None,
    seconds: Annotated[
        float | None, Option(help="End after this long, and not only on disarming or Ctrl-C.")
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Map and judge a flight that you fly, and send no setpoint. Exit 0: it followed it, whatever it found;
    1: it lost the link, a sensor or its log; 2: bad input, nothing followed."""
    _refuse((connect is None) == (ulog is None), "give either --connect URL or --ulog FILE")
    _refuse(bag and not ulog, "--bag needs --ulog; with --connect, set sensor.source and sensor.topic")
    _refuse(bag_offset is not None and not bag, "--bag-offset needs --bag")
    _refuse(not math.isfinite(bag_offset or 0.0), "--bag-offset must be a number of seconds")
    _refuse(seconds is not None and not seconds > 0, "--seconds must be over 0")
    from offboard.log.folder import new_folder
    from safe_ogd.cli.shadow import messages, shadow_of, show_shadow
    from safe_ogd.report import write_flight_report
    from worlds.scenario_file import load_commanded

    loaded = load_commanded(scenario)
    watcher = shadow_of(loaded, url=connect, ulog=ulog, bag=bag, bag_offset_s=bag_offset, seconds=seconds)
    folder = new_folder(out or _run_folder("shadow"))
    with messages() as on_message:
        summary = watcher.run(folder, on_message)
    try:
        saved = [("report", str(write_flight_report(folder)))]
    except InputError as error:
        saved = [("no report", str(error))]
    if as_json:
        print(summary.to_json())
    else:
        show_shadow(summary)
        console.show_rows(saved)
    raise typer.Exit(1 if summary.failures else 0)


@app.command(
    epilog=_examples(
        "calibrate --ulog flight.ulg --out mine.toml",
        "calibrate --connect udpin://127.0.0.1:14540 --arm",
        "calibrate --sensor runs/shadow-20260101-120000 --out sensor.toml",
    )
)
def calibrate(
    connect: Connect = None,
    ulog: Annotated[Path | None, Option(metavar="FILE", help="A PX4 log with a hover in it.")] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="What to write. By default vehicle.toml or sensor.toml.")
    ] = None,
    arm: Arm = False,
    fix_parameters: FixParameters = False,
    sensor: Annotated[
        Path | None, Option(metavar="DIR", help="A flight's or a shadow's folder, to measure its sensors.")
    ] = None,
) -> None:
    """Measure the vehicle's thrust and lags, or with --sensor, a sensor's rotation and clock offset."""
    given = sum(source is not None for source in (connect, ulog, sensor))
    _refuse(given != 1, "give either --connect URL or --ulog FILE, or for a sensor, --sensor DIR")
    if sensor is not None:
        _refuse(arm or fix_parameters, "--arm and --fix-parameters need --connect")
        _calibrate_sensors(sensor, out or Path("sensor.toml"))
    else:
        _calibrate_vehicle(connect, ulog, out or Path("vehicle.toml"), arm, fix_parameters)


def _calibrate_sensors(folder: Path, out: Path) -> None:
    from offboard.calibration.profile_file import check_profile_path
    from offboard.calibration.sensor import calibrate_sensors
    from offboard.calibration.sensor_file import in_words, write_sensors

    check_profile_path(out)
    results = calibrate_sensors(folder)
    write_sensors(out, results)
    rows = [(result.title, line) for result in results for line in in_words(result)]
    console.show_rows([*rows, ("table", str(out))])


def _calibrate_vehicle(
    connect: str | None, ulog: Path | None, out: Path, arm: bool, fix_parameters: bool
) -> None:
    from offboard.calibration.flight import calibration_flight
    from offboard.calibration.profile_file import FITTED, NEVER_FITTED, check_profile_path, write_profile
    from offboard.calibration.ulog import calibrate_from_ulog
    from offboard.px4.options import Hooks, LinkOptions

    check_profile_path(out)
    if ulog is not None:
        result = calibrate_from_ulog(ulog)
    else:
        options, hooks = LinkOptions(arm, fix_parameters), Hooks(on_message=console.err.print)
        result = asyncio.run(calibration_flight(str(connect), options, hooks))
    write_profile(out, result)
    rows = {name: str(getattr(result.profile, name)) for name in FITTED}
    for name, reason in result.unmeasured.items():
        rows[name] += f"  not measured: {reason}"
    rows["never measured"] = f"{', '.join(NEVER_FITTED)} are the x500's. Put in your vehicle's."
    console.show_rows([*rows.items(), ("profile", str(out))])


@app.command(epilog=_examples("report runs/paper-20260101-120000"))
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A flight's, a shadow's or a campaign's folder.")],
) -> None:
    """Write one HTML file that explains a flight, a shadow or a campaign, and works offline."""
    from safe_ogd.report import write_flight_report
    from safe_ogd.report.campaign import write_campaign_report
    from sitl.campaign.journal import CAMPAIGN_FILE

    print((write_campaign_report if (folder / CAMPAIGN_FILE).exists() else write_flight_report)(folder))


@app.command(epilog=_examples("replay runs/paper-20260101-120000"))
def replay(
    folder: Annotated[Path, Argument(metavar="DIR", help="A flight's folder, or its flight.mcap.")],
) -> None:
    """Run a log through the pilot again. Exit 0: the same setpoints; 1: a difference."""
    from offboard.log.replay import replay as replay_log

    result = replay_log(folder / "flight.mcap" if folder.is_dir() else folder)
    print(result)
    raise typer.Exit(0 if result.first_difference is None else 1)


@app.command(epilog=_examples("audit runs/paper-20260101-120000"))
def audit(
    folder: Annotated[Path, Argument(metavar="DIR", help="A flight's folder, or its flight.mcap.")],
) -> None:
    """Check a log's certificate again, independently. Exit 0: it agrees with the flight; 1: it does not."""
    from offboard.audit.flight import audit as audit_flight

    result = audit_flight(folder)
    print(result)
    raise typer.Exit(0 if result.agrees else 1)


def _refuse(condition: object, message: str) -> None:
    if condition:
        raise InputError(message)


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _controller(name: str) -> str:
    from offboard.input_files import suggestion
    from offboard.settings import ControllerName

    names = get_args(ControllerName)
    _refuse(name.lower() not in names, f"there is no controller {name!r}; {suggestion(name, names)}")
    return name.lower()


def _load(scenario: str, assume_empty: bool, **changes: Any) -> "Scenario":
    from worlds.scenario_file import load_scenario

    return load_scenario(scenario, **changes, **({"map": {"unseen": "free"}} if assume_empty else {}))


def _run_folder(name: str) -> Path:
    return Path("runs") / f"{Path(name).stem}-{datetime.now():%Y%m%d-%H%M%S}"


def run() -> None:
    try:
        app()
    except (InputError, FlightError) as error:
        print(f"safe-ogd: {' '.join(str(error).splitlines())}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
