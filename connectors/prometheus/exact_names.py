"""Queries over several metrics, for servers that match a metric's name only exactly: Google's and Azure's."""

import re

from connectors import promql

_NAME_LABEL = "foreshock_name"
_NAMES_PER_REQUEST = 20
_LISTED = re.compile(r'(?<=\{)__name__=~("(?:[^"\\]|\\.)*")')


def name_by_name(query: str) -> list[str]:
    """Queries that together yield the series of `query`, and each name their metrics exactly.

    Empty unless `query` has one selector that lists metrics, and keeps their series apart by name.
    Pass the results' labels through `restore_name`.
    """
    found = list(_LISTED.finditer(query))
    if len(found) != 1 or not (promql.parse_selector(query) or re.search(r"by \([^)]*__name__", query)):
        return []
    pattern = promql.unquote(found[0][1])
    names = [re.sub(r"\\(.)", r"\1", name) for name in pattern.split("|")]
    if "|".join(map(promql.escape_regex, names)) != pattern:
        return []
    before, after = query[: found[0].start()], query[found[0].end() :]
    # `or` ignores names, and would keep only one of two metrics with the same labels.
    parts = [
        f'label_replace({before}__name__={promql.quote(name)}{after}, "{_NAME_LABEL}", '
        f'{promql.quote(name.replace("$", "$$"))}, "", "")'
        for name in names
    ]
    return [
        " or ".join(parts[at : at + _NAMES_PER_REQUEST]) for at in range(0, len(parts), _NAMES_PER_REQUEST)
    ]


def restore_name(labels: dict[str, str]) -> dict[str, str]:
    if name := labels.pop(_NAME_LABEL, ""):
        labels["__name__"] = name
    return labels
