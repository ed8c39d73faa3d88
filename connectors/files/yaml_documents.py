"""YAML from people's files, within limits on nesting and on what aliases unfold to."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from connectors.errors import InputError, shown
from connectors.files import limits

# Every scalar stays text, as Prometheus reads it: `severity: no` and `code: 010` are no boolean and number.
_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TEMPLATE = re.compile(r"\{\{-|\{\{ ?\.(Values|Release)")
_UNFOLDING = (yaml.CollectionStartEvent, yaml.AliasEvent)


class _TextLoader(_Base):  # type: ignore[misc]
    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":merge", ":null"))]
        for first, resolvers in _Base.yaml_implicit_resolvers.items()
    }


def yaml_documents(name: str, text: str) -> list[Any]:
    """Every document of the text. Scalars are strings or None."""
    try:
        events = yaml.parse(text, _TextLoader)
        _checked_size(name, next(events), events, {}, depth=0)
        return [document for document in yaml.load_all(text, _TextLoader) if document is not None]
    except (yaml.YAMLError, ValueError, TypeError, KeyError, AttributeError, IndexError) as error:
        # PyYAML lets Python's own errors through where a tag such as `!!int` does not fit its value.
        mark = getattr(error, "problem_mark", None)
        where = f"{name}, line {mark.line + 1}," if mark else name
        problem = getattr(error, "problem", None) or getattr(error, "reason", None) or "a tag does not fit"
        remedy = "render the template first (helm template)" if _TEMPLATE.search(text) else "correct it"
        raise InputError(f"{where} is not valid YAML ({problem}); {remedy}.") from None


def _checked_size(name: str, start: Any, events: Iterator[Any], sizes: dict[str, int], depth: int) -> int:
    """How many values a collection holds with its aliases unfolded. `sizes` has that number by anchor."""
    limits.check_depth(name, depth)
    size, keys = 1, set()
    for index, event in enumerate(events):
        if isinstance(event, yaml.CollectionEndEvent):
            break
        if isinstance(event, yaml.CollectionStartEvent):
            # An alias inside its own anchor unfolds for ever.
            sizes[str(event.anchor)] = limits.MAX_YAML_NODES
            sizes[str(event.anchor)] = _checked_size(name, event, events, sizes, depth + 1)
        elif isinstance(start, yaml.MappingStartEvent) and index % 2 == 0 and hasattr(event, "value"):
            # PyYAML would keep the last in silence, and so lose all but one of several joined files.
            if event.value in keys and event.value != "<<":
                raise InputError(
                    f"{name}, line {event.start_mark.line + 1}, repeats the key {shown(event.value)}; "
                    "keep one, or put a line of --- between files that were joined."
                )
            keys.add(event.value)
        size += sizes.get(str(event.anchor), 1) if isinstance(event, _UNFOLDING) else 1
        if size > limits.MAX_YAML_NODES:
            raise InputError(
                f"{name} holds more than the limit of {limits.MAX_YAML_NODES:,} values once its aliases are "
                "unfolded; split it, or nest fewer aliases."
            )
    return size
