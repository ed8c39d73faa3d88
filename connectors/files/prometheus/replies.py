"""JSON: replies of query_range, promtool's output, VictoriaMetrics' export, Grafana's frames, records."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.headers import headed, labelled
from connectors.files.open import Document
from connectors.files.options import ReadOptions
from connectors.files.series import Contents, epoch_seconds, shown
from connectors.files.tables.json_tables import cell, plain_text, table_in
from connectors.files.tables.layouts import read_table
from connectors.files.tables.time_column import find_time_header
from connectors.frame import Signal

# `{job="a"} 1 1741948800`, `{"a.b", job="a"} 1` and `[Report]` begin other formats.
_START = re.compile(
    r'\s*(?:\{\s*(?:"(?:[^"\\\n]|\\.)*+"\s*(?::|\Z)|"[^"\n]*\Z|\}\s*\Z|\Z)|\[\s*(?:[\[{\]"]|\Z))'
)
_BETWEEN = re.compile(r"[\s,]*")
_SERIES_KEYS = ("values", "value", "histograms", "histogram")


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def parse_json(document: Document) -> list[Any]:
    """Every JSON value of the text, which may hold one on each line or several replies in a row."""
    name, text = document.name, document.text
    limits.check_cells(name, max(text.count(","), text.count("[") + text.count("{")), limits.MAX_JSON_VALUES)
    with suppress(orjson.JSONDecodeError):
        return [orjson.loads(text)]
    # The standard library also takes the NaN that Python writes, and says where a value ends.
    decoder, values, position = json.JSONDecoder(), [], 0
    try:
        while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
            value, position = decoder.raw_decode(text, gap.end())
            values.append(value)
    except RecursionError:
        raise limits.too_deep(name) from None
    except json.JSONDecodeError as error:
        if error.msg.startswith("Unterminated") or not re.search(r"[\]}]", text[error.pos :]):
            raise InputError(f"{name} is cut off: its JSON ends early; export it again.") from None
        raise InputError(
            f"{name}, line {error.lineno}, is not valid JSON ({error.msg}); correct it."
        ) from None
    except ValueError:
        raise InputError(f"{name} holds a number of thousands of digits; export it again.") from None
    return values


def read_json(document: Document, options: ReadOptions) -> Contents:
    name, start = document.name, document.text[:10_000]
    contents, trees = Contents(name), parse_json(document)
    errors: list[str] = []
    entries = list(_entries(trees, contents, errors, 0))
    if errors and not entries:
        raise InputError(f"{name} is a saved error reply, {errors[0]}; mend the query and save it again.")
    contents.notes += (f"A query in {name} failed, so its series are missing: {e}." for e in errors[:3])
    try:
        for entry in entries:
            _add(entry, contents, options)
            limits.check_size(document.name, len(contents.series))
    except (TypeError, ValueError, KeyError, IndexError, AttributeError, OverflowError):
        raise InputError(f"{name} has samples that are not a time and a number; export it again.") from None
    if not entries and (table := table_in(document.name, trees)):
        read_table(table, options, contents)
    elif not entries and not re.search(r'"(result|frames)"\s*:\s*\[\s*\]|^\s*\[\s*\]', start):
        raise InputError(
            f"{name} is JSON without series, {shown(start.strip())}; give a reply of query_range."
        )
    return contents


def _entries(tree: Any, contents: Contents, errors: list[str], depth: int) -> Iterator[dict[str, Any]]:
    """The series, in whatever envelope."""
    if depth > limits.MAX_NESTING:
        raise limits.too_deep(contents.name)
    if isinstance(tree, dict):
        if _is_series(tree):
            yield tree
            return
        _heed_server(tree, contents, errors, depth)
    for child in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(child, dict | list):
            yield from _entries(child, contents, errors, depth + 1)


def _is_series(tree: dict[str, Any]) -> bool:
    if isinstance(tree.get("metric"), dict):
        return any(isinstance(tree.get(key), list) for key in _SERIES_KEYS)
    if isinstance(tree.get("schema"), dict):
        return "fields" in tree["schema"] and not isinstance(tree.get("data"), list)
    fields = tree.get("fields")
    is_frame = isinstance(fields, list) and any(isinstance(one, dict) and "values" in one for one in fields)
    return is_frame or ("datapoints" in tree and "target" in tree)


def _heed_server(tree: dict[str, Any], contents: Contents, errors: list[str], depth: int) -> None:
    # Grafana and proxies answer with a bare message.
    said = tree.get("error") or (depth == 1 and len(tree) <= 5 and "data" not in tree and tree.get("message"))
    is_message = (
        said and isinstance(said, str) and not find_time_header([list(tree), list(map(cell, tree.values()))])
    )
    if tree.get("status") == "error" or is_message:
        errors.append(shown(cell(said), 200))
    warnings = tree.get("warnings")
    for warning in warnings[:3] if isinstance(warnings, list) else ():
        contents.notes.append(
            f"The server warned when {contents.name} was saved: {shown(cell(warning), 200)}."
        )
    if tree.get("isPartial") is True:
        contents.notes.append(f"The server marked {contents.name} as a partial answer.")


def _add(entry: dict[str, Any], contents: Contents, options: ReadOptions) -> None:
    if "datapoints" in entry:
        _add_pairs(contents, headed(str(entry["target"])), [point[::-1] for point in entry["datapoints"]])
    elif "metric" not in entry:
        _add_frame(entry, contents, options)
    else:
        signal = _signal("", entry["metric"])
        if "timestamps" in entry:
            _add_samples(contents, signal, entry["timestamps"], entry["values"])
        else:
            _add_pairs(contents, signal, _samples(entry, "value"))
        if histograms := _samples(entry, "histogram"):
            _add_native(contents, signal, histograms)


def _samples(entry: dict[str, Any], key: str) -> list[Any]:
    """A range query has a list under the plural, and an instant query one sample under the singular."""
    return entry.get(f"{key}s") or ([entry[key]] if key in entry else [])


def _signal(name: str, labels: dict[str, Any]) -> Signal:
    return labelled(name, {plain_text(label): plain_text(cell(value)) for label, value in labels.items()})


def _add_pairs(contents: Contents, signal: Signal, pairs: list[Any]) -> None:
    if pairs:
        _add_samples(contents, signal, *zip(*pairs, strict=True))


def _add_samples(contents: Contents, signal: Signal, stamps: Any, numbers: Any) -> None:
    times, values = epoch_seconds(np.array(stamps, dtype=np.float64)), np.array(numbers, dtype=np.float64)
    if times.ndim != 1 or times.shape != values.shape or np.isnan(times).any():
        raise ValueError
    contents.add([signal], times, values[np.newaxis])


def _add_frame(frame: dict[str, Any], contents: Contents, options: ReadOptions) -> None:
    """Grafana's, as its API sends it (a schema and data) or as a panel holds it (fields with values)."""
    schema = frame.get("schema", frame)
    fields = schema["fields"]
    held = (frame.get("data") or {}).get("values", []) if "schema" in frame else [f["values"] for f in fields]
    columns = list(zip(fields, held, strict=False))
    stamps = next((values for field, values in columns if field.get("type") == "time"), None)
    if not stamps:
        return
    if any(field.get("type") == "string" for field in fields):
        named = {cell(field.get("name")): values for field, values in columns if field.get("type") != "time"}
        if table := table_in(contents.name, {**named, "Time": stamps}):
            read_table(table, options, contents)
        return
    for field, values in columns:
        if field.get("type") == "number":
            name = str(field.get("name", ""))
            signal = _signal("" if name == "Value" else name, field.get("labels") or {})
            legend = (field.get("config") or {}).get("displayNameFromDS") or schema.get("name")
            if not signal.name and legend:
                signal = replace(headed(plain_text(str(legend))), labels=signal.labels)
            _add_samples(contents, signal, stamps, values)


def _add_native(contents: Contents, signal: Signal, samples: list[Any]) -> None:
    """A native histogram, as the classic series that say the same."""
    stamps = [time for time, _ in samples]
    for part in ("count", "sum"):
        own = labelled(f"{signal.name}_{part}", dict(signal.labels))
        _add_samples(contents, own, stamps, [histogram[part] for _, histogram in samples])
    buckets = [histogram.get("buckets", []) for _, histogram in samples]
    bounds = sorted({np.inf, *(float(bound) for own in buckets for bucket in own for bound in bucket[1:3])})
    limits.check_size(contents.name, len(bounds), len(samples))
    row_of = {bound: row for row, bound in enumerate(bounds)}
    counts = np.zeros((len(bounds), len(samples)))
    for column, sample in enumerate(buckets):
        for _, _, upper, count in sample:
            counts[row_of[float(upper)], column] += float(count)
    for bound, cumulative in zip(bounds, counts.cumsum(axis=0), strict=True):
        labels = {**signal.labels, "le": "+Inf" if bound == np.inf else repr(bound)}
        _add_samples(contents, labelled(f"{signal.name}_bucket", labels), stamps, cumulative)
