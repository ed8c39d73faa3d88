"""Which labels hold a request's outcome, and which of their values are failures."""

import re
from collections.abc import Collection
from functools import lru_cache

from plugin.catalog.names import words_of

_HTTP = r"5\d\d|5xx|429|499"
_GRPC = "unknown|internal|unavailable|deadline_?exceeded|resource_?exhausted|data_?loss|unimplemented"
_GRPC_NUMBERS = "2|4|8|12|13|14|15"
_WORDS = (
    "(.*[_ .-])?(errors?|errored|err|fail|failed|failure|timeout|timed_?out|exception|fatal|rejected|refused)"
    "([_ .-].*)?|servfail|dropped|panic|critical|crit|emerg|ko|nok|unavailable|internal|deadline_?exceeded"
)
_HARMLESS = re.compile(r"client_error|no_?errors?", re.IGNORECASE)
_NONE = ("", "none", "false", "0", "no", "nil", "null", "ok", "success", "-")

COMMON_LABELS = (
    "code",
    "status",
    "status_code",
    "response_code",
    "http_status",
    "http_status_code",
    "http_response_status_code",
    "http.response.status_code",
    "grpc_code",
    "rpc_grpc_status_code",
    "envoy_response_code_class",
    "rcode",
    "outcome",
    "result",
    "classification",
)
"""Those that are looked for on a server, the most telling first."""

SUCCESSES = (
    "200",
    "2xx",
    "2",
    "OK",
    "ok",
    "success",
    "SUCCESS",
    "NOERROR",
    "STATUS_CODE_OK",
    "true",
    "0",
    "",
)
_SAMPLES = (
    *SUCCESSES,
    *("204", "302", "404", "4xx", "false"),
    *("500", "502", "503", "504", "5xx", "error", "failed", "failure", "SERVER_ERROR", "STATUS_CODE_ERROR"),
    *("STATUS_CODE_UNSET", "Unavailable", "Internal", "SERVFAIL", "5", "14"),
)


@lru_cache(maxsize=4_096)
def failure_pattern(label: str) -> str:
    """A regular expression, for Python and Prometheus, of this label's failures. Empty for other labels."""
    words = words_of(label, frozenset({"status", "code", "response", "http"}))
    last = words[-1] if words else ""
    if last in ("success", "successful", "ok"):
        return "(?i)false|0|no"
    if last in ("level", "severity"):
        return "(?i)error|err|fatal|critical|crit|emerg|panic"
    if last == "class" and {"code", "status"} & set(words):
        return "5|5xx"
    if last not in ("code", "status", "rcode", "result", "outcome", "classification"):
        return ""
    if "grpc" in words or "rpc" in words:
        return f"(?i){_GRPC}|{_GRPC_NUMBERS}"
    # A mesh writes 0 when no response came at all.
    return f"(?i){_HTTP}|{_WORDS}" + ("|0" if label == "response_code" else "")


def pattern_for(label: str, seen: Collection[str]) -> str:
    """The pattern that selects failures on a server: a short one where the values seen allow it."""
    is_http = all(re.fullmatch(r"\d..|other", value) for value in seen)
    if label == "grpc_code" or (label == "status" and is_http):
        return "5..|error|Unknown|Internal|Unavailable|DeadlineExceeded|ResourceExhausted"
    return "5.." if is_http else failure_pattern(label)


def _names_an_error(label: str) -> bool:
    return label.lower() in ("error", "error_type", "error.type", "exception", "err", "failed")


@lru_cache(maxsize=4_096)
def is_status(label: str) -> bool:
    return bool(failure_pattern(label)) or _names_an_error(label)


def is_failure(label: str, value: str) -> bool:
    """Whether this value of this label marks failed requests."""
    if _names_an_error(label):
        return value.lower() not in _NONE
    pattern = failure_pattern(label)
    return bool(pattern and re.fullmatch(pattern, value[:100]) and not _HARMLESS.fullmatch(value))


@lru_cache(maxsize=16_384)
def selects_failures(label: str, operator: str, value: str) -> bool | None:
    """Returns True if the matcher picks failed requests, False if it picks good ones, else None."""
    if not is_status(label):
        return None
    if operator == "=" or value == failure_pattern(label):
        return is_failure(label, value) or (operator == "=~" and bool(value))
    try:
        pattern = re.compile(value if "~" in operator else re.escape(value))
    except re.error:
        return None
    spelt = (*_SAMPLES, *(part for part in value.split("|") if part.isidentifier() or part.isdigit()))
    hit = {is_failure(label, sample) for sample in spelt if pattern.fullmatch(sample)}
    if operator == "=~":
        takes_good = any(map(pattern.fullmatch, ("200", "OK", "success")))
        return None if not hit or (True in hit and takes_good) else True in hit
    # What is left out decides: `code!~"2.."` picks failures, and `code!="404"` picks neither.
    return False if True in hit else True if any(map(pattern.fullmatch, SUCCESSES)) else None
