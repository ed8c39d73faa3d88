"""When alerts fired on a server, so that a replay holds back their echoes as the service would."""

import math

from connectors.errors import ServerError
from connectors.promql import parse_matchers
from plugin.config import Settings
from plugin.signals.prometheus.connect import connect_prometheus
from plugin.workflows.review.past_alerts import read_past_alerts

# An incident that ended this long before a replay can still echo in it.
_ECHOES_FOR = 3600.0


def firing_intervals(
    url: str, settings: Settings, start: float, end: float
) -> tuple[list[tuple[float, float]], list[str]]:
    """The start and end of each alert that would open an incident, and notes on what is missing."""
    prometheus = connect_prometheus(settings, url)
    matchers = [matcher for text in settings.alerts.matchers for matcher in parse_matchers(text)]
    try:
        past = read_past_alerts(prometheus, start - _ECHOES_FOR, end, matchers)
    except ServerError as error:
        return [], [f"Past alerts could not be read, so a warning may be the echo of one: {error}"]
    finally:
        prometheus.close()
    # An alert that has fired for this long is background, and holds no incident open.
    longest = settings.incidents.standing_after
    intervals = {
        (alert.starts_at, min(alert.ends_at or math.inf, alert.fired_at + longest))
        for alert in past.alerts
        if alert.fired_at is not None
    }
    return sorted(intervals), list(past.notes)
