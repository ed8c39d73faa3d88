"""PromQL: writing it (`text`), parsing it (`parser`, `tree`), and telling what it reads and computes."""

from connectors.promql.expression import Expression, Read
from connectors.promql.parser import is_valid, parse, parse_leniently
from connectors.promql.reading import MetricReading, read
from connectors.promql.text import (
    Matcher,
    any_of,
    escape_regex,
    label_name,
    number,
    parse_matchers,
    parse_selector,
    parse_series,
    quote,
    selector,
    unquote,
)
from connectors.promql.tokens import TooLongError

__all__ = [
    "Expression",
    "Matcher",
    "MetricReading",
    "Read",
    "TooLongError",
    "any_of",
    "escape_regex",
    "is_valid",
    "label_name",
    "number",
    "parse",
    "parse_leniently",
    "parse_matchers",
    "parse_selector",
    "parse_series",
    "quote",
    "read",
    "selector",
    "unquote",
]
