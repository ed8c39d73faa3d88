"""Names for rules, as people choose them: `PostgresLockWaitsHigh`."""

import hashlib
import re
import unicodedata
from collections.abc import Collection, Iterator

from connectors.frame import Signal
from connectors.meaning import Topic
from plugin.system.model import System
from plugin.workflows.explain.report import ConditionRecord

_OF_FEATURE = {
    "spread": ("Flat", "Unsteady"),
    "count": ("Missing", "Appeared"),
    "change": ("Falling", "Rising"),
}
_OUTAGES: dict[Topic, str] = {
    "up": "Down",
    "ready": "NotReady",
    "restarts": "Restarting",
    "oom": "OutOfMemory",
    "consumers": "ConsumersLow",
}
_SMALL_WORDS = frozenset(("a", "an", "the", "of", "by", "to", "from", "its", "total", "s"))
_ADDRESS = re.compile(r"^\w+://|[\w.\[\]-]*:\d+|\d+(\.\d+){3}")
_SUFFIXES = frozenset(("seconds", "bytes", "bucket", "sum", "count"))
_MOST_WORDS = 4
# With its prefix and dashes, the name of its Kubernetes object must fit 63 characters.
_LONGEST_PART = 28


def subject_of(signal: Signal, system: System, *, every_replica: bool) -> str:
    """What a rule on the signal is about: its component, without the address if it reads every replica."""
    if not every_replica:
        return signal.component
    if job := system.replicas.get(signal.component):
        return job
    if signal.meaning.host:
        return "node"
    parts = [part for part in signal.component.split("/") if part != signal.labels.get("instance")]
    return "/".join(parts) or signal.component


def name_of(condition: ConditionRecord, signal: Signal, taken: Collection[str]) -> str:
    """The plainest name that is not taken. The same condition and the same rivals give the same name."""
    used = {name.lower() for name in taken}
    return next(name for name in _names(condition, signal) if name.lower() not in used)


def _names(condition: ConditionRecord, signal: Signal) -> Iterator[str]:
    *outer, owner = _parts(condition.subject or condition.component)
    state = _OF_FEATURE.get(condition.feature, ("Low", "High"))[condition.during > condition.before]
    if len(condition.ranges) > 1 or None not in condition.ranges[0]:
        state = "Unusual"
    # `p95` and `5xx` would be out of date as soon as somebody edits the rule.
    measure = [word for word in _words(condition.label) if word.isalpha()][-_MOST_WORDS:]
    if (call := signal.call) and call.side == "caller" and call.caller and call.callee:
        owner = [*_parts(call.caller)[-1], "to", *_parts(call.callee)[-1]]
        measure = [word for word in measure if word != "outbound"]
    if signal.meaning.topic in _OUTAGES and condition.feature != "count":
        measure, state = [], _OUTAGES[signal.meaning.topic]
    elif condition.share_of_limit and state == "High":
        measure, state = [word for word in measure if word not in ("in", "use", "used")], "NearLimit"

    def name(*words: str) -> str:
        text = "".join(word.capitalize() for word in dict.fromkeys(words))[: 2 * _LONGEST_PART - len(state)]
        return f"{text if text[:1].isalpha() else f'Signal{text}'}{state}"

    yield name(*owner, *measure)
    yield name(*(word for part in outer for word in part), *owner, *measure)
    if signal.replica:
        yield name(*owner, "replica", *measure)
    yield name(*owner, *[word for word in _words(signal.name) if word not in _SUFFIXES][-_MOST_WORDS:])
    digest = hashlib.sha256(condition.query.encode(errors="replace")).hexdigest()
    yield from (f"{name(*owner, *measure)}_{digest[:length]}" for length in range(4, len(digest)))


def _parts(component: str) -> list[list[str]]:
    """The words of each part of the component's name that is no address."""
    parts = (_words(_ADDRESS.sub(" ", part)) for part in component.split("/"))
    return [part for part in parts if part] or [[]]


def _words(text: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
    return [word[:_LONGEST_PART] for word in words if word not in _SMALL_WORDS]
