"""The name and labels in a column's header, in Prometheus's notation or another tool's."""

import re
from collections.abc import Mapping
from dataclasses import replace

from connectors import promql
from connectors.frame import Derivation, Signal

MAX_HEADER = 8192
"""A longer header is taken as a plain name. cAdvisor's, the longest in common use, reach about 1,000."""
_METRIC_NAME = re.compile(r"[^\W\d][\w:.]*|:[\w:]+")
_PLAIN_LABEL = re.compile(r'([a-zA-Z]\w*)="([ !#-\[\]-~]+)"', re.ASCII)
_PLAIN = re.compile(rf"((?!group_)[a-z]+_\w+)\{{(?:{_PLAIN_LABEL.pattern}(?:,(?!\}})|\}}\Z))+", re.ASCII)
_BRACES = re.compile(r"""\{(?:[^{}"]|"(?:[^"\\]|\\.)*+")*+\}""")
_DERIVATIONS: dict[str, Derivation] = {"rate": "rate", "slope": "rate", "quantile": "quantile"}
_QUOTED = r""""[^"\\]*+"|'[^'\\]*+'"""
_DICTIONARY_ITEM = re.compile(rf"\s*+({_QUOTED}): ?({_QUOTED}|[\w.+-]++)\s*+(?:,|\Z)")
_TAG = re.compile(r"\s*+([^\W\d][\w.-]*+): ?([^,=]++)(?:,|\Z)")
_TAGGED = re.compile(r"(?:(?:avg|sum|min|max):)?([^{}()]*?) ?\{([^{}]*+)\}(?: by \{[^{}]*+\})?")
_PAIRED = re.compile(r"([\w:.-]++)(?:[,;|]| ?[(\[]| )([\w.]++=[^{}()\[\]]++)[)\]]?")
_WINDOWS_COUNTER = re.compile(r"\\\\([^\\]++)\\(.+)")
_MARKUP = str.maketrans({"“": '"', "”": '"', "„": '"', "\xa0": " "})


def labelled(name: str, labels: Mapping[str, str]) -> Signal:
    """The signal of a series whose name and labels are known. To Prometheus an empty label is no label."""
    labels = {label: value for label, value in labels.items() if value}
    name = labels.pop("__name__", name)
    text = promql.selector(name, labels)
    return Signal(text, name, labels, text if name else "")


def headed(header: str) -> Signal:
    """The signal of a column. Its id is the header; name and labels are whatever that shows."""
    if len(header) > MAX_HEADER:
        return Signal(header, header)
    # Nearly every header of a wide export is a selector just as `labelled` would write it.
    if plain := _PLAIN.fullmatch(header):
        labels = dict(_PLAIN_LABEL.findall(header))
        if sorted(labels) == list(labels) and len(labels) == header.count("="):
            return Signal(header, plain[1], labels, header)
    text = header if '"' in header else header.translate(_MARKUP).replace("&quot;", '"')
    if ("{" in text or _METRIC_NAME.fullmatch(text)) and (parsed := promql.parse_series(text)):
        return replace(labelled(*parsed), id=header)
    if foreign := _foreign(text):
        return replace(labelled(*foreign), id=header, query="")
    if "=" in text and (parsed := promql.parse_series(f"{{{text}}}")):
        return replace(labelled(*parsed), id=header)
    return _legend(header, text)


def tags_in(text: str) -> dict[str, str]:
    """`env:prod,service:db`, as Datadog and InfluxDB's legends have it. Empty for any other text."""
    return _items(_TAG, text)


def _items(pattern: re.Pattern[str], text: str) -> dict[str, str]:
    """The pairs that make up the whole text, or none."""
    pairs = [] if pattern.sub("", text) else pattern.findall(text)
    return {promql.unquote(label): promql.unquote(value.strip()).strip() for label, value in pairs}


def _foreign(text: str) -> tuple[str, dict[str, str]] | None:
    """The name and labels in a dictionary, in tags, in `name;a=1;b=2` or in a Windows counter's path."""
    if paired := _PAIRED.fullmatch(text):
        pairs = re.sub(r"[,;| ]{1,3}(?=\w[\w.]{0,60}=)", ",", paired[2])
        parsed = promql.parse_series(f"{{{pairs}}}")
        return parsed and (paired[1], parsed[1])
    if path := _WINDOWS_COUNTER.fullmatch(text):
        return path[2], {"host": path[1]}
    if not text.endswith("}") or not (tagged := _TAGGED.fullmatch(text)):
        return None
    labels = _items(_DICTIONARY_ITEM, tagged[2]) or tags_in(tagged[2])
    return (tagged[1], labels) if labels or tagged[2] == "*" else None


def _legend(header: str, text: str) -> Signal:
    """The signal of an expression, `rate(x{a="1"}[5m])`, or of a title, `CPU usage {pod="a"}`."""
    title, brace, rest = text.partition("{")
    found = _BRACES.match(brace + rest)
    parsed = found and promql.parse_selector(found[0])
    name, matchers = parsed or ("", ())
    labels = {matcher.label: matcher.value for matcher in matchers if matcher.operator == "="}
    # Grafana puts a result's labels after its query.
    query = title.rstrip() if title.rstrip().endswith(")") else text
    # Any window does in place of a dashboard's variable.
    query = re.sub(r"\[\$\w+\]", "[1m]", query)
    expression = promql.Expression(query if "(" in title and (brace or "[" in text) else "")
    # The lenient parser takes `Latency (ms)` for a call, too.
    if promql.is_valid(expression.text) or any(read.window or read.matchers for read in expression.reads):
        reading = promql.read(query)
        derivation = _DERIVATIONS.get(reading.form if reading else "", "expression")
        return Signal(header, expression.name or header, labels | expression.pinned, header, derivation)
    return Signal(header, name or title.strip(), labels) if parsed else Signal(header, header)
