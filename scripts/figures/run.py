"""What all sections of the results share: their sizes, their folder, and ways to fly and to tabulate."""

import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from sitl.campaign.results import CampaignResult
from sitl.campaign.runner import run_campaign
from sitl.campaign.settings import Campaign

T = TypeVar("T")
ROOT = Path(__file__).resolve().parents[2]


class NotFlown(Exception):
    """This machine lacks what a section needs. The page says so in its place."""


@dataclass(frozen=True, slots=True)
class Section:
    text: str
    """Markdown: the method, and then the figures."""
    headlines: list[list[str]] = field(default_factory=list)
    """Rows for the README: what, where it flew, and the result."""


@dataclass(frozen=True, slots=True)
class Run:
    folder: Path
    """It belongs to one commit and size, so campaigns resume in it."""
    full: bool

    def size(self, usual: int, full: int) -> int:
        return full if self.full else usual

    def campaign(self, campaign: Campaign, **changes: Any) -> CampaignResult:
        return run_campaign(campaign.model_copy(update=changes), self.folder / campaign.sim / campaign.name)


def others_file(name: str) -> Path:
    """One of those in docs/inputs.md."""
    path = Path(os.environ.get("SAFE_OGD_INPUTS") or ROOT.parent / "shared/inputs") / name
    if not path.exists():
        raise NotFlown(f"it needs `{name}` of the [inputs](inputs.md)")
    return path


def on_all_cores(function: Callable[..., T], calls: Iterable[Sequence[Any]]) -> list[T]:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return [future.result() for future in [pool.submit(function, *call) for call in calls]]


def printed_by(script: str, *arguments: object) -> str:
    """What a script prints, with each line outside a table as an item of a list."""
    command = [sys.executable, "-m", f"scripts.{script}", *map(str, arguments)]
    lines = subprocess.run(
        command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE
    ).stdout.splitlines()
    return "\n".join(f"- {line}" if line and not line.startswith("|") else line for line in lines)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def percent(share: float) -> str:
    return f"{100 * share:.2f} %" if share else "0"
