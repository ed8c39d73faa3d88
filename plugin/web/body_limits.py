"""What a request's body may cost, checked before it is parsed.

Size alone bounds little: `{}` is three bytes in a list, and over sixty as a Python object.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

MAX_BODY_BYTES = 32 * 2**20
SMALL_BODY_BYTES = 2**15
"""Larger bodies are read and handled one at a time."""
_CHUNK = 2**20
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"{[,'))


@dataclass(frozen=True)
class BodyLimits:
    containers: int
    """JSON objects and arrays."""
    values: int


# 20,000 alerts fit, each with its labels, annotations and Grafana's values, and 70 entries among them.
WEBHOOK = BodyLimits(containers=100_000, values=1_500_000)
OTHER = BodyLimits(containers=10_000, values=10_000)


def excess(body: bytes, limits: BodyLimits) -> str:
    """Why the body must not be parsed; empty if it may be."""
    if len(body) > MAX_BODY_BYTES:
        return f"The request is larger than {MAX_BODY_BYTES >> 20} MB."
    if len(body) <= 2 * min(limits.containers, limits.values):
        return ""
    # The parser would also read UTF-16, in which other characters hold the bytes that are counted here.
    if b"\0" in body:
        return "A request of this size must be JSON in UTF-8."
    for containers, commas in _count_structure(body):
        if containers > limits.containers:
            return f"The request holds more than {limits.containers:,} JSON objects and arrays."
        if commas >= limits.values:
            return f"The request holds more than {limits.values:,} JSON values."
    return ""


def _count_structure(body: bytes) -> Iterator[tuple[int, int]]:
    """The opening brackets and the commas outside strings so far, after each part of the body."""
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    containers = commas = 0
    in_string = False
    for at in range(0, len(marks), _CHUNK):
        chunk = np.frombuffer(marks[at : at + _CHUNK], dtype=np.uint8)
        quoted = np.logical_xor.accumulate(chunk == ord('"')) ^ in_string
        outside, in_string = chunk[~quoted], bool(quoted[-1])
        containers += int(np.count_nonzero((outside == ord("{")) | (outside == ord("["))))
        commas += int(np.count_nonzero(outside == ord(",")))
        yield containers, commas
