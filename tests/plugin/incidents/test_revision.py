import pytest

from plugin.incidents.revision import Analysis, revised
from plugin.workflows.analyze.report import SeriesEvidence
from tests.support.incidents import T0, incident, report


def scored(verdict, **scores):
    found = report(*scores, verdict=verdict)
    suspects = [one.model_copy(update={"score": scores[one.component]}) for one in found.suspects]
    return found.model_copy(update={"suspects": suspects})


def after(current, *reports, coverage=1.0, persists=True):
    for found in reports:
        current = revised(current, Analysis(current, found, T0 + 99, coverage, persists))
    return current


def verdict(one):
    return one.report.verdict, one.first_suspect


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        (scored("ambiguous", db=0.6, web=0.3), ("clear", "db")),
        (scored("ambiguous", web=0.45, db=0.4), ("clear", "db")),
        (scored("none", db=0.1), ("clear", "db")),
        (scored("ambiguous", db=0.3, web=0.25), ("ambiguous", "db")),
        (scored("clear", web=0.9, db=0.05), ("clear", "web")),
    ],
)
def test_only_a_real_change_of_evidence_changes_the_verdict(then, expected):
    assert verdict(after(incident(), scored("clear", db=0.85, web=0.1), then)) == expected


def test_two_suspects_that_take_turns_do_not_flap():
    turns = [scored("ambiguous", db=0.42, web=0.38), scored("ambiguous", web=0.43, db=0.37)] * 3
    assert {verdict(after(incident(), *turns[:n])) for n in range(1, 7)} == {("ambiguous", "db")}


def test_a_weak_suspect_that_is_back_to_normal_is_dropped():
    assert verdict(after(incident(), scored("ambiguous", db=0.3), scored("none"), persists=False)) == (
        "none",
        "",
    )


def test_a_report_from_the_pending_time_is_not_defended():
    pending = incident(at=T0 + 100, report=scored("ambiguous", db=0.42, web=0.38))
    assert after(pending, scored("ambiguous", web=0.43, db=0.37)).first_suspect == "web"


def test_an_analysis_that_was_cut_short_replaces_only_one_that_found_nothing():
    partial = scored("clear", web=0.9)
    assert after(after(incident(), scored("ambiguous", db=0.5)), partial, coverage=0.4).first_suspect == "db"
    assert after(after(incident(), scored("none")), partial, coverage=0.4).first_suspect == "web"


def test_once_the_cause_is_fixed_or_has_recovered_analyses_say_what_remains():
    known, rest = (
        after(incident(), report("db", "web")),
        report("web").model_copy(update={"recovered": ["db"]}),
    )
    for current in (after(known, rest), after(known.marked_fixed("db"), rest)):
        assert (current.report, current.remaining) == (known.report, rest)


def test_an_analysis_from_before_a_fix_does_not_undo_it():
    known = after(incident(), report("db", "web"))
    fixed = known.marked_fixed("db")
    assert revised(fixed, Analysis(known, report("db", "web"), T0 + 99, 1.0)) is fixed


@pytest.mark.parametrize(
    "first", [scored("none"), scored("ambiguous", queue=0.3), scored("clear", queue=0.9)]
)
def test_an_alert_that_keeps_firing_does_not_take_a_later_fault_for_its_cause(first):
    before = after(incident(), first)
    assert after(before, report("db", onset=T0 + 90)) == before
    assert verdict(after(before, report("db", onset=T0 + 30))) == ("clear", "db")


def test_a_later_fault_is_the_cause_if_the_alerts_signal_got_worse_with_it():
    later = report("db", onset=T0 + 900)
    symptom = SeriesEvidence(id="latency", onset=T0 + 905, before=0.3, during=4.0)
    found = later.model_copy(update={"symptom": symptom})
    assert verdict(after(incident(), scored("none"), found)) == ("clear", "db")


def test_a_cause_may_show_later_where_samples_are_far_apart():
    found = report("db", onset=T0 + 200).model_copy(update={"step": 60.0})
    assert verdict(after(incident(), scored("none"), found)) == ("clear", "db")
