"""PromQL text: quoting, selectors and label matchers. Users' text never enters a query any other way."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

_PLAIN_METRIC = re.compile(r"[a-zA-Z_:][a-zA-Z0-9_:]*")
_PLAIN_LABEL = re.compile(r"[a-zA-Z_][a-zA-Z0-9_]*")
# The parser reads these as keywords or numbers where a metric's name should stand.
_RESERVED = frozenset({"atan2", "bool", "group_left", "group_right", "ignoring", "inf", "nan", "on"})
_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
# Possessive quantifiers keep a long run of spaces from being tried in every division.
_TERM = re.compile(
    rf"""\s*+({_STRING}|[^\s=!~,{{}}"'`]++)\s*+"""
    rf"""(?:(=~|!~|!=|=)\s*+({_STRING}|[^,{{}}"'`]*+))?\s*+(?:,\s*+|\Z)""",
    re.DOTALL,
)
_SELECTOR = re.compile(r"""\s*+([^\s{}()\[\]"'`]*+)\s*+(?:\{(.*)\})?\s*+""", re.DOTALL)
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPED = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f", "\\": "\\", '"': '"', "'": "'"}


def quote(value: str) -> str:
    # With ensure_ascii, an emoji becomes a surrogate pair, which Prometheus refuses.
    return json.dumps(value, ensure_ascii=False)


def unquote(text: str) -> str:
    """The inverse of `quote`, for any of PromQL's three quotes. Unquoted text stays as it is."""
    if text[:1] == "`":
        return text[1:-1]
    if text[:1] not in ('"', "'"):
        return text
    return _ESCAPE.sub(
        lambda found: chr(int(found[1][1:], 16)) if len(found[1]) > 1 else _ESCAPED.get(found[1], found[0]),
        text[1:-1],
    )


def escape_regex(value: str) -> str:
    """A pattern that matches `value` alone. RE2 refuses some of the escapes that `re.escape` writes."""
    return re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", value)


def any_of(values: Iterable[str]) -> str:
    return "|".join(escape_regex(value) for value in sorted(set(values)))


def label_name(name: str) -> str:
    """A label's name as it stands in a selector or a `by` list: quoted when dotted or UTF-8."""
    return name if _PLAIN_LABEL.fullmatch(name) else quote(name)


def number(value: float) -> str:
    if math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return repr(float(value)).removesuffix(".0")


@dataclass(frozen=True)
class Matcher:
    label: str
    operator: str
    """One of `=`, `!=`, `=~` and `!~`."""
    value: str

    def __str__(self) -> str:
        return f"{label_name(self.label)}{self.operator}{quote(self.value)}"

    def matches(self, labels: Mapping[str, str]) -> bool:
        actual = labels.get(self.label, "")
        if self.operator in ("=", "!="):
            return (actual == self.value) == (self.operator == "=")
        return bool(re.fullmatch(self.value, actual, re.DOTALL)) == (self.operator == "=~")


def selector(name: str, labels: Mapping[str, str] | None = None, *matchers: Matcher) -> str:
    """`name{a="1",b=~"2|3"}`, with `labels` sorted and a dotted name in Prometheus 3's quoted form."""
    terms = [str(Matcher(label, "=", value)) for label, value in sorted((labels or {}).items())]
    terms += map(str, matchers)
    if name and (not _PLAIN_METRIC.fullmatch(name) or name.lower() in _RESERVED):
        name, terms = "", [str(Matcher("__name__", "=", name)), *terms]
    return f"{name}{{{','.join(terms)}}}" if terms or not name else name


def parse_selector(text: str) -> tuple[str, tuple[Matcher, ...]] | None:
    """The name and matchers of `name{a="1"}`, or None for any other text.

    It is more lenient than Prometheus, as headers and Alertmanager are: names may hold dots and dashes,
    and values may go unquoted.
    """
    whole = _SELECTOR.fullmatch(text)
    if not whole or not (whole[1] or whole[2]):
        return None
    name, body = whole[1], (whole[2] or "").strip()
    matchers, position = [], 0
    while position < len(body):
        term = _TERM.match(body, position)
        if not term or (term[2] is None and (name or term[1][0] not in "\"'`")):
            return None
        if term[2] is None:
            name = unquote(term[1])
        elif (term[1], term[2]) == ("__name__", "=") and not name:
            name = unquote(term[3].rstrip())
        else:
            matchers.append(Matcher(unquote(term[1]), term[2], unquote(term[3].rstrip())))
        position = term.end()
    return name, tuple(matchers)


def parse_series(text: str) -> tuple[str, dict[str, str]] | None:
    """The name and labels of one series, as in a header; None when `text` is anything else."""
    parsed = parse_selector(text)
    if not parsed or any(matcher.operator != "=" for matcher in parsed[1]):
        return None
    return parsed[0], {matcher.label: matcher.value for matcher in parsed[1]}


def parse_matchers(text: str) -> tuple[Matcher, ...]:
    """`severity=~"page|critical", team="db"`, with or without braces. Raises ValueError."""
    parsed = parse_selector(text if text.lstrip().startswith("{") else f"{{{text}}}")
    if not parsed or parsed[0] or not parsed[1]:
        raise ValueError(f'{text!r} is not a label matcher such as severity=~"page|critical"')
    for matcher in parsed[1]:
        try:
            matcher.matches({})
        except re.error as error:
            raise ValueError(f"{matcher.value!r} is not a regular expression ({error})") from None
    return parsed[1]
