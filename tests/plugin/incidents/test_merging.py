from itertools import permutations

import pytest

from plugin.incidents.merging import merged_by_cause
from tests.support.incidents import T0, fired, incident, report, step


def opened(name, found, at=T0, until=None):
    return incident(name, at=at, alerts=[fired(name, at, until, places=(name,))], report=found)


def titles(incidents):
    return sorted(one.title for one in merged_by_cause(incidents, T0 + 900) if not one.merged_into)


def along(found, *path):
    return found.model_copy(update={"path": list(path)})


def test_alerts_of_the_same_seconds_with_one_cause_become_the_earliest_incident_in_any_order():
    five = [opened(name, report("db"), T0 + n / 2) for n, name in enumerate("abcd")]
    for order in permutations(five):
        first, *others = sorted(merged_by_cause(order, T0 + 9), key=lambda one: one.id)
        assert (first.merged_ids, [alert.name for alert in first.alerts]) == (list("bcd"), list("abcd"))
        assert [(one.merged_into, one.ended_at) for one in others] == [("a", T0 + 9)] * 3


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (report("db"), report("cache", "db"), ["a", "b"]),
        (report("db"), report("cache", "db", verdict="ambiguous"), ["a, b"]),
        (report("db"), report("cache", "mail", verdict="ambiguous"), ["a", "b"]),
        (along(report("db"), "db", "orders", "a"), report("orders"), ["a, b"]),
        (along(report("db"), "db", "b", "a"), None, ["a, b"]),
        (report("db"), None, ["a", "b"]),
        (report("db", verdict="none"), report("db", verdict="none"), ["a", "b"]),
    ],
)
def test_two_faults_at_once_stay_two(first, second, expected):
    assert titles([opened("a", first), opened("b", second, T0 + 2)]) == expected


def test_much_later_only_the_same_evidence_of_a_lasting_fault_merges():
    other_signal = report("cache", "db").suspects[1:]
    other_fault = report("db").model_copy(update={"suspects": other_signal})
    assert titles([opened("a", report("db")), opened("b", report("db"), T0 + 300)]) == ["a, b"]
    assert titles([opened("a", report("db")), opened("b", other_fault, T0 + 300)]) == ["a", "b"]
    assert titles([opened("a", report("db"), until=T0 + 20), opened("b", report("db"), T0 + 30)]) == [
        "a",
        "b",
    ]


def test_the_merged_incident_keeps_the_clearer_report_and_what_people_said():
    vague = opened("a", report("web", "db", verdict="ambiguous"))
    judged = opened("b", report("db"), T0 + 1).judged(True, T0 + 5, note="Killed the query")
    merged, _ = merged_by_cause([vague, judged], T0 + 9)
    assert (merged.id, merged.first_suspect, merged.feedback) == ("a", "db", judged.feedback)


def test_a_merged_alert_opens_no_incident_again():
    both = [opened("a", report("db")), opened("b", report("db"), T0 + 1)]
    alerts = [one.alerts[0] for one in both]
    merged, _ = step(both, T0 + 5, *alerts)
    assert step([merged], T0 + 6, *alerts) == [merged]
