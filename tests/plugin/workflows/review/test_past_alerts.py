from types import SimpleNamespace

import numpy as np
import pytest

from connectors.errors import TooExpensiveError
from connectors.prometheus import Budget
from plugin.workflows.review.past_alerts import alerts_in, read_past_alerts

END = 100_000.0


def series(state, *runs, step=15):
    times = np.concatenate([np.arange(first, last + 1, step, dtype=float) for first, last in runs])
    return {"__name__": "ALERTS", "alertname": "Slow", "alertstate": state}, times


def spans(*given):
    return [(alert.starts_at, alert.fired_at, alert.resolved_at) for alert in alerts_in(given, END)]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([series("pending", (0, 45)), series("firing", (60, 120))], [(0, 60, 135)]),
        ([series("pending", (0, 45), (600, 645))], []),
        ([series("firing", (0, 60), (90, 150))], [(0, 0, 165)]),
        ([series("firing", (0, 60), (300, 360))], [(0, 0, 75), (300, 300, 375)]),
        ([series("firing", (0, 30), (75, 90)), series("pending", (60, 60))], [(0, 0, 45), (60, 75, 105)]),
        ([series("firing", (0, 0), (3600, 3600))], [(0, 0, 60), (3600, 3600, 3660)]),
        ([series("firing", (0, 900), step=300)], [(0, 0, 1200)]),
        ([series("firing", (END - 100, END))], [(END - 100, END - 100, None)]),
        ([series("firing", (60, 120)), series("firing", (0, 60))], [(0, 0, 135)]),
    ],
    ids=["for", "never", "missed", "twice", "pending again", "blips", "slow rule", "ongoing", "pieces"],
)
def test_each_firing_is_one_alert_from_when_it_was_pending(given, expected):
    assert spans(*given) == expected


def server(budget, longest=np.inf):
    labels, times = series("firing", (0, END))

    def raw(_selector, at, seconds, account):
        if seconds > longest:
            raise TooExpensiveError("Too many samples.")
        inside = times[(times > at - seconds) & (times <= at)]
        return [(labels, np.column_stack([inside, inside]))]

    return SimpleNamespace(budget=Budget(analysis_samples=budget), raw=raw)


def test_a_server_with_a_limit_is_read_in_smaller_pieces():
    found = read_past_alerts(server(10**6, longest=5000), -1, END, [])
    assert ([alert.starts_at for alert in found.alerts], found.notes) == ([0], ())


def test_reading_stops_at_the_budget_and_says_where():
    found = read_past_alerts(server(2000), 0, END, [])
    assert END / 2 < found.start < END
    assert "did not fit into budget.analysis_samples" in found.notes[0]
