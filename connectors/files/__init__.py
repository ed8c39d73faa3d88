"""Files as people export them, told apart by content. docs/inputs.md lists the forms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from connectors.files.open import load
from connectors.files.options import ReadOptions

if TYPE_CHECKING:
    from connectors.frame import Frame

__all__ = ["ReadOptions", "read_frame", "read_intervals"]

_DEFAULTS = ReadOptions()


def read_frame(paths: Sequence[str], options: ReadOptions = _DEFAULTS) -> "Frame":
    """The series of all these files on one grid, as they stand. `-` is standard input."""
    from connectors.files.frames import read_documents

    return read_documents([load(str(path), options.encoding) for path in paths], options).frame


def read_intervals(path: str, options: ReadOptions = _DEFAULTS) -> list[tuple[float, float]]:
    """A table headed `start,end`, as Unix seconds in order of start."""
    from connectors.files.intervals import intervals_of

    return intervals_of(load(str(path), options.encoding), options)
