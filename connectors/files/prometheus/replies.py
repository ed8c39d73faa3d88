"""JSON: replies of query_range, promtool's output, VictoriaMetrics' export, Grafana's frames, records."""

import json
import re
from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from connectors.errors import InputError, shown
from connectors.files import limits
from connectors.files.headers import headed, labelled
from connectors.files.open import Document
from connectors.files.options import ReadOptions
from connectors.files.series import Contents, epoch_seconds
from connectors.files.tables.json_tables import cell, table_in
from connectors.files.tables.layouts import read_table
from connectors.files.tables.time_column import find_time_header
from connectors.frame import Signal

# `{job="a"} 1 1741948800`, `{"a.b", job="a"} 1` and `[Report]` begin other formats.
JSON_START = re.compile(
    r'\s*(?:\{\s*(?:"(?:[^"\\\n]|\\.)*+"\s*(?::|\Z)|"[^"\n]*\Z|\}\s*\Z|\Z)|\[\s*(?:[\[{\]"]|\Z))'
)
_NEXT_VALUE = re.compile(r"[^\s,]")
_SAMPLE_KEYS = ("values", "value", "histograms", "histogram")
_Object = dict[str, Any]


def parse_json(document: Document) -> list[Any]:
    """Every JSON value of the text, which may hold one on each line or several replies in a row."""
    name, text = document.name, document.text
    limits.check_size(name, 0, max(text.count(","), sum(map(text.count, "[{"))), limits.MAX_JSON_VALUES)
    decoder, values, position = json.JSONDecoder(), [], 0
    try:
        while start := _NEXT_VALUE.search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            values.append(value)
    except RecursionError:
        limits.check_depth(name, limits.MAX_NESTING + 1)
    except json.JSONDecodeError as error:
        if error.msg.startswith("Unterminated") or not re.search(r"[\]}]", text[error.pos :]):
            raise InputError(f"{name} is cut off: its JSON ends early; export it again.") from None
        raise InputError(f"{name}, line {error.lineno}, is not valid JSON ({error.msg}); fix it.") from None
    except ValueError:
        raise InputError(f"{name} holds a number of thousands of digits; export it again.") from None
    return values


def read_json(document: Document, options: ReadOptions) -> Contents:
    """The series in the text, in whatever envelope; or else those of the table that it holds."""
    name, start = document.name, document.text[:10_000].strip()
    contents, trees, errors = Contents(name), parse_json(document), list[str]()
    try:
        entries = _add_all(trees, contents, options, errors, depth=0)
    except (TypeError, ValueError, KeyError, IndexError, AttributeError, OverflowError):
        raise InputError(f"{name} has samples that are not a time and a number; export it again.") from None
    if errors and not entries:
        raise InputError(f"{name} is a saved error reply, {errors[0]}; mend the query and save it again.")
    contents.notes += (f"A query in {name} failed, so its series are missing: {e}." for e in errors[:3])
    if not entries and (table := table_in(name, trees)):
        read_table(table, options, contents)
    elif not entries and not re.search(r'"(result|frames)"\s*:\s*\[\s*\]|^\s*\[\s*\]', start):
        raise InputError(f"{name} is JSON without series, {shown(start)}; give a reply of query_range.")
    return contents


def _add_all(tree: Any, contents: Contents, options: ReadOptions, errors: list[str], depth: int) -> int:
    """Adds the series below `tree`, and returns how many entries they came from."""
    limits.check_depth(contents.name, depth)
    match tree:
        case {"metric": dict(labels), "timestamps": stamps, "values": list(values)}:
            _add(contents, _signal("", labels), stamps, values)
        case {"metric": dict(labels)} if any(isinstance(tree.get(key), list) for key in _SAMPLE_KEYS):
            _add(contents, _signal("", labels), *zip(*_samples(tree, "value"), strict=True))
            if histograms := _samples(tree, "histogram"):
                _add_native(contents, _signal("", labels), histograms)
        case {"target": target, "datapoints": points}:
            _add(contents, headed(cell(target)), *reversed(list(zip(*points, strict=True))))
        # Grafana's frame as its API sends it, and as a panel holds it.
        case {"schema": {"fields": _} as schema} if not isinstance(tree.get("data"), list):
            _add_frame(contents, schema, (tree.get("data") or {}).get("values", []), options)
        case {"fields": [{"values": _}, *_] as fields}:
            _add_frame(contents, tree, [field["values"] for field in fields], options)
        case _:
            if isinstance(tree, dict):
                _heed_server(tree, contents, errors, depth)
            children = tree.values() if isinstance(tree, dict) else tree
            nested = (child for child in children if isinstance(child, dict | list))
            return sum(_add_all(child, contents, options, errors, depth + 1) for child in nested)
    return 1


def _heed_server(reply: _Object, contents: Contents, errors: list[str], depth: int) -> None:
    """Keeps what the server said of its own answer."""
    # Grafana and proxies answer with a bare message. A record with a time may have such a field too.
    is_bare = depth == 1 and len(reply) <= 5 and "data" not in reply
    said = reply.get("error") or (is_bare and reply.get("message")) or None
    is_message = isinstance(said, str) and not find_time_header([[*reply], [*map(cell, reply.values())]])
    if reply.get("status") == "error" or is_message:
        errors.append(shown(cell(said), 200))
    if isinstance(reply.get("warnings"), list):
        warnings = (shown(cell(warning), 200) for warning in reply["warnings"][:3])
        contents.notes += (f"The server warned when {contents.name} was saved: {one}." for one in warnings)
    if reply.get("isPartial") is True:
        contents.notes.append(f"The server marked {contents.name} as a partial answer.")


def _samples(entry: _Object, key: str) -> list[Any]:
    """A range query's list under the plural of `key`, or an instant query's one sample under `key`."""
    return entry.get(f"{key}s") or ([entry[key]] if key in entry else [])


def _signal(name: str, labels: _Object) -> Signal:
    return labelled(name, {cell(label): cell(value) for label, value in labels.items()})


def _add(contents: Contents, signal: Signal, stamps: Any = (), numbers: Any = (), *rest: Any) -> None:
    times, values = epoch_seconds(np.array(stamps, dtype=np.float64)), np.array(numbers, dtype=np.float64)
    if rest or times.ndim != 1 or times.shape != values.shape or np.isnan(times).any():
        raise ValueError
    contents.add([signal], times, values[np.newaxis])


def _add_frame(contents: Contents, schema: _Object, held: list[Any], options: ReadOptions) -> None:
    columns = list(zip(schema["fields"], held, strict=False))
    stamps = next((values for field, values in columns if field.get("type") == "time"), None)
    if stamps and any(field.get("type") == "string" for field, _ in columns):
        named = {cell(field.get("name")): values for field, values in columns if field.get("type") != "time"}
        if table := table_in(contents.name, {**named, "Time": stamps}):
            read_table(table, options, contents)
        return
    for field, values in columns:
        if stamps and field.get("type") == "number":
            name = cell(field.get("name"))
            signal = _signal("" if name == "Value" else name, field.get("labels") or {})
            legend = (field.get("config") or {}).get("displayNameFromDS") or schema.get("name")
            if not signal.name and legend:
                signal = replace(headed(cell(legend)), labels=signal.labels)
            _add(contents, signal, stamps, values)


def _add_native(contents: Contents, signal: Signal, samples: list[Any]) -> None:
    """Adds a native histogram as the classic series that say the same."""
    stamps, buckets = [time for time, _ in samples], [one.get("buckets", []) for _, one in samples]
    for part in ("count", "sum"):
        own = labelled(f"{signal.name}_{part}", signal.labels)
        _add(contents, own, stamps, [histogram[part] for _, histogram in samples])
    bounds = sorted({np.inf, *(float(bound) for own in buckets for bucket in own for bound in bucket[1:3])})
    limits.check_size(contents.name, len(bounds), len(bounds) * len(samples))
    counts = np.zeros((len(bounds), len(samples)))
    for column, sample in enumerate(buckets):
        for _, _, upper, count in sample:
            counts[bisect_left(bounds, float(upper)), column] += float(count)
    for bound, cumulative in zip(bounds, counts.cumsum(axis=0), strict=True):
        labels = {**signal.labels, "le": "+Inf" if bound == np.inf else repr(bound)}
        _add(contents, labelled(f"{signal.name}_bucket", labels), stamps, cumulative)
