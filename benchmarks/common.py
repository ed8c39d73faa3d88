"""What the benchmarks share: arguments, labelled cases, timing and tables."""

import argparse
import json
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

GROWTH = 11
"""Ten times the input may cost this many times the time and memory."""
ANOMALOUS_SHARE = 0.05


@dataclass(frozen=True)
class Case:
    folder: Path
    labels: dict[str, Any]
    """The content of case.json."""

    @property
    def metrics(self) -> Path:
        return self.folder / "metrics.csv.gz"


@dataclass(frozen=True)
class SpeedRow:
    """One line of the speed table. A speed benchmark's `measure()` returns a list of them."""

    work: str
    measured: str
    peer: str
    target: str
    met: bool


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--cases", type=Path, help="the folder that holds rca/, explain/ and predict/")
    return arguments


def cases(folder: Path | None, name: str) -> list[Case]:
    """The cases of a set such as `rca/petshop`; none, with a message, when the set is not there."""
    found = sorted((folder / name).glob("*/case.json")) if folder else []
    if not found:
        print(f"Skipped {name}: give its parent folder with --cases (make bench CASES=DIR).")
    return [Case(file.parent, json.loads(file.read_text(encoding="utf-8"))) for file in found]


def best_time(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The fastest of several runs, in CPU seconds unless another clock is given."""
    durations = []
    for _ in range(repeats):
        began = clock()
        work()
        durations.append(clock() - began)
    return min(durations)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, with floats to two decimals."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def print_speed(title: str, rows: Iterable[SpeedRow]) -> None:
    print_table(
        title,
        ("Work", "Measured", "Beside", "Target", "Met"),
        ((row.work, row.measured, row.peer, row.target, "yes" if row.met else "no") for row in rows),
    )


def in_this_process(function: Callable[..., Any], *arguments: object, progress: Callable[[str], None]) -> Any:
    """A Runner that starts no process, so that JAX compiles once for many trainings."""
    return function(*arguments, progress)
