"""The words of a dashboard's legends: which name a measurement, and which a part of one host's."""

import re

_MEASURE = re.compile(
    r"""(?:cpu|mem(?:ory)?|rss|heap|disk|net(?:work)?|io|iops|load\d*|latency|duration|delay|lag|error|err
    |failure|request|req|response|traffic|throughput|[qrt]ps|restart|throttl\w+|connection|thread|usage|used
    |(?:cpu|memory)?util\w*|saturation|availability|success|rate|ratio|percent|pct|count|total|sum|avg|average|mean|median|max|min
    |maximum|minimum|samplecount
    |time|second|ms|byte|[kmg]i?b|core|depth|size|length|working|set|p\d{2,3}|[2-5]xx|[2-5]0\d|rx|tx|up
    |receive|transmit|read|write|limit|free|http|grpc|per|sec|value|%|\#[a-z]|/)s?""",
    re.VERBOSE | re.IGNORECASE,
)
# Grafana heads a query's column `Value #A`.
_WORD = re.compile(r"#[A-Z]\b|/s\b|[^\W_]+|%")
_STATE = re.compile(
    "idle|busy|iowait|(soft)?irqs?|steal|nice|ram|swap|buffers?|cached|free|used|available|recv|trans"
    "|average|maximum|minimum|samplecount",
    re.IGNORECASE,
)
# Beside a state these are states too. On their own, `user` and `cache` are as likely to be services.
_VAGUE = re.compile(r"user|system|other|cache|guest|apps|slab|wait|in|out|and|\d+m?", re.IGNORECASE)
_DEVICE = re.compile(
    r"(?<!\S)(?:/[\w./-]*|eth\d+|en[ops]\d\w*|lo|docker\d|(?:sd|vd|xvd)[a-z]\d*|nvme\d\w*|dm-\d+|[A-Z]:)(?!\S)"
)


_WITH_STATISTIC = re.compile(r"([A-Z]\w+)_(?:Average|Maximum|Minimum|Sum|SampleCount)")


def without_statistic(legend: str) -> str:
    """`CPUUtilization` for CloudWatch's `CPUUtilization_Average`; empty for any other legend."""
    found = _WITH_STATISTIC.fullmatch(legend[:200])
    return found[1] if found else ""


def is_measure(text: str) -> bool:
    return all(map(_MEASURE.fullmatch, _WORD.findall(text)))


def mentions_measure(text: str) -> bool:
    return any(map(_MEASURE.fullmatch, _WORD.findall(text)))


def is_part(legend: str) -> bool:
    """Whether the legend names only a state, a statistic or a device, as `Busy IRQs` and `recv eth0` do."""
    words = _WORD.findall(_DEVICE.sub("", legend[:200]))
    return all(_STATE.fullmatch(w) or _VAGUE.fullmatch(w) or _MEASURE.fullmatch(w) for w in words)


def is_surely_a_part(legend: str) -> bool:
    return bool(_DEVICE.search(legend[:200])) or any(map(_STATE.fullmatch, _WORD.findall(legend[:200])))
