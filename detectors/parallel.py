"""The type of the `map` with which a caller says where the parts of a computation run."""

from collections.abc import Callable, Iterable
from typing import Any

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like the builtin `map`: results in the order of the items. The function and the items can be pickled."""
