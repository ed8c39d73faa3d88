"""Which signals are watched, and what that may cost Prometheus."""

import math
import re

from pydantic import Field, field_validator

from connectors import promql
from plugin.config.base import Duration, Names, Section


class SignalSettings(Section):
    """Which signals are watched."""

    add: tuple[str, ...] = ()
    """Signals to watch beside the discovered ones: PromQL, or a metric's name to read it by convention."""
    exclude: tuple[str, ...] = ()
    """Signals to leave out: a pattern for metric names (`go_.*`) or a selector (`{namespace="ci"}`)."""
    # Left out of dumps while empty, so that the fingerprints in stored histories and incidents still match.
    catalog: Names = Field(default=(), exclude_if=lambda paths: not paths)
    """Your own catalogue files, or folders of them. They say what metrics mean, and win over ours."""
    discover: bool = True
    """Whether to find signals on the server. When off, `add`, `thresholds` and the rules give them all."""
    thresholds: tuple[str, ...] = ()
    """Comparisons such as `queue_depth{queue="mail"} > 500`. They win over rules and history."""
    topology: dict[str, Names] = Field(default_factory=dict)
    """What each component depends on, such as `{checkout: [orders, cache]}`."""
    topology_query: str = ""
    """PromQL whose series each name a caller and its callee, in the labels `source` and `target`."""
    history: Duration = Field(default=14 * 86_400, gt=0)
    """How far back history reaches, where the server has it."""

    @field_validator("add", "exclude", "thresholds", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        # PromQL holds commas, so a string is one entry.
        return [value] if isinstance(value, str) else value

    @field_validator("add")
    @classmethod
    def _are_not_blank(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(entry.strip() for entry in entries if entry.strip())

    @field_validator("exclude")
    @classmethod
    def _are_patterns_or_selectors(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        for entry in entries:
            exclusion(entry)
        return entries

    @field_validator("thresholds")
    @classmethod
    def _compare_with_numbers(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        from alert_rules.conditions import conditions_of

        for entry in entries:
            limits = [found.threshold for found in conditions_of(entry) if not found.guard]
            if not limits or not all(limit is not None and math.isfinite(limit) for limit in limits):
                raise ValueError(f"{entry!r} is not a comparison with a number, such as queue_depth > 500")
        return entries


class BudgetSettings(Section):
    """What Foreshock may ask of Prometheus. Samples are those that it must read, not those it returns."""

    signals: int = Field(default=5_000, ge=10)
    """Signals kept. On a larger server a fifth is reserved for the drill-down at alert time."""
    concurrency: int = Field(default=4, ge=1)
    """Queries at once."""
    analysis_samples: int = Field(default=50_000_000, ge=1_000)
    """Samples for one analysis. In the service, all analyses within a minute share them."""
    background_samples: int = Field(default=10_000_000, ge=1_000)
    """Samples a minute for keeping history."""


def exclusion(entry: str) -> tuple[promql.Matcher, ...]:
    """The matchers that an entry of `exclude` stands for; the name is `__name__`. Raises ValueError."""
    selector = re.fullmatch(r"([^{]*)(\{.*[=~].*\})", entry.strip(), re.DOTALL)
    pattern, labels = (selector[1].strip(), selector[2]) if selector else (entry.strip(), "")
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression such as go_.* ({error})") from None
    by_name = (promql.Matcher("__name__", "=~", pattern),) if pattern or not labels else ()
    if not labels:
        return by_name
    parsed = promql.parse_selector(labels)
    if parsed and parsed[0]:
        return (promql.Matcher("__name__", "=", parsed[0]), *parsed[1])
    return by_name + promql.parse_matchers(labels)
