"""How a long computation reports its progress."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""


def quietly(share: float) -> None:
    """Ignores the progress."""
