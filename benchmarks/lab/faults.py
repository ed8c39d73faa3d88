"""What a fault is, which names count as its cause, and the order in which faults run."""

import itertools
import random
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "deploy", "reload", "slow_replica", "bad_replica", "lock_waits", "scans", "connections_exhausted",
    "pool_exhausted", "descriptors_exhausted", "evictions", "frozen", "down", "stopped_consumer", "flood",
    "slow_path", "slow_dependency", "cpu", "memory_leak", "disk_full", "errors", "latency", "blind_spot",
    "none",
]  # fmt: skip

# A leak grows during this many other faults before its own alert fires.
LEAK_TURNS = 7
_SHUFFLES = 1000
_REPORTERS = "blackbox|process"


@dataclass(frozen=True)
class Fault:
    name: str
    kind: Kind
    # Patterns for the right component. A spurious alert has none.
    causes: Sequence[str]
    description: str
    inject: Callable[[], AbstractContextManager[object]]
    times: int = 1


@dataclass(frozen=True)
class Leak:
    """A slow fault. `inject` takes the seconds after which it should reach the threshold of `alert`."""

    name: str
    kind: Kind
    causes: Sequence[str]
    description: str
    inject: Callable[[float], AbstractContextManager[object]]
    alert: str
    times: int = 1


def named(*names: str) -> str:
    """A pattern for a component that has one of these words or addresses in its name, and is no reporter."""
    words = "|".join(map(re.escape, names))
    return rf"^(?!{_REPORTERS}).*(?<![A-Za-z0-9])(?:{words})(?![A-Za-z0-9])"


def replica(service: str, host: str) -> list[str]:
    """Patterns for one replica or its service as a whole, and for no other replica."""
    return [named(host), rf"^{re.escape(service)}(@file)?$"]


def in_order(faults: Sequence[Fault | Leak], seed: int) -> list[Fault | Leak]:
    """Each fault as often as it runs, shuffled. No fault follows itself, and leaks have time to grow."""
    order = [fault for fault in faults for _ in range(fault.times)]
    chance = random.Random(seed)
    for _ in range(_SHUFFLES):
        chance.shuffle(order)
        early_leak = any(isinstance(fault, Leak) for fault in order[:LEAK_TURNS])
        if not early_leak and all(a is not b for a, b in itertools.pairwise(order)):
            return order
    raise ValueError("These faults are too few to keep repeats apart and give leaks time to grow.")
