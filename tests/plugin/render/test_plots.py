import pytest

from plugin.render.incident.signal_figure import figure_of
from plugin.render.plots import plot_data
from plugin.system.model import Change
from plugin.workflows.analyze.report import Trace
from tests.plugin.render.page_reports import START, chain_report, evidence, trace


@pytest.mark.parametrize(
    ("value", "unit", "shown", "shown_unit"),
    [
        (0.25, "seconds", 250, "ms"),
        (3 * 2**30, "bytes", 3, "GiB"),
        (0.125, "ratio", 12.5, "%"),
        (-1500, "per second", -1500, "/s"),
        (2e-7, "", 2e-7, ""),
        (5e12, "", 5, "T"),
    ],
)
def test_a_plot_uses_the_unit_of_the_text(value, unit, shown, shown_unit):
    data = plot_data([0, 1, 2], [value, None, float("inf")], unit=unit, window=(0, 1), baseline=value)
    assert (data["values"], data["baseline"], data["unit"]) == ([shown, None, None], shown, shown_unit)


def test_a_far_threshold_does_not_flatten_the_line():
    near, far = (plot_data([0, 1], [1, 2], window=(0, 1), threshold=at)["threshold"] for at in (3, 1000))
    assert (near, far) == (3, None)


def test_a_signal_without_a_trace_has_no_plot():
    report = chain_report(traces=[])
    assert figure_of(report, report.symptom) is None


def figure(before, during, **changes):
    series = evidence("db", "load", "", 0, before, during)
    drawn = trace(series)
    series = series.model_copy(update=changes)
    return figure_of(chain_report(traces=[drawn]), series)


@pytest.mark.parametrize(
    ("during", "changes", "drawn"),
    [
        (20, {"threshold": 12}, 12),
        (20, {"threshold": 9}, None),
        (2, {"threshold": 8, "change": "fell"}, 8),
        (2, {"threshold": 11, "change": "fell"}, None),
        (10, {"threshold": 9, "change": "fell", "onset": None}, None),
        (2, {"threshold": 8, "change": "vanished"}, None),
    ],
)
def test_a_learnt_threshold_is_shown_only_where_it_parts_normal_from_abnormal(during, changes, drawn):
    shown = figure(10, during, **changes)
    assert (shown.plot["threshold"], "threshold" in shown.caption) == (drawn, drawn is not None)


def test_a_rules_threshold_under_the_normal_line_is_drawn_and_explained():
    shown = figure(10, 20, threshold=5, threshold_source="rule")
    assert shown.plot["threshold"] == 5
    assert shown.caption == "Baseline 10, threshold 5 from your rule, already crossed before"


def test_a_plot_marks_its_limit_and_the_changes_of_its_own_component():
    shown = figure(10, 97, limit=100)
    assert (shown.plot["limit"], shown.caption) == (100, "Baseline 10, threshold 15 from history, limit 100")
    report = chain_report(changes=[Change("checkout", "deploy", START - 5), Change("cart", "deploy", START)])
    assert figure_of(report, report.symptom).plot["changes"] == [START - 5]


def test_a_slow_replica_is_drawn_beside_one_that_stayed_healthy():
    def replica(name, during, **changes):
        drawn = trace(evidence("catalog", "latency", "seconds", 0, 0.009, during))
        series = drawn.evidence.model_copy(update={"id": name, "replica": name, **changes})
        return drawn.model_copy(update={"evidence": series})

    slow, also_slow, healthy = replica("a", 0.41), replica("b", 0.3), replica("c", 0.009, onset=None)
    shown = figure_of(chain_report(traces=[slow, also_slow, healthy]), slow.evidence)
    assert {value for _, value in shown.plot["peer"]} == {9}
    assert shown.caption.endswith(". Green: replica c")


def test_a_long_history_does_not_squeeze_the_incident_but_an_early_onset_stays_in_view():
    def span(onset):
        series = evidence("db", "load", "", onset, 10, 20)
        times = [START + 5 * step for step in range(-1000, 13)]
        long = Trace(evidence=series, times=times, values=[10.0] * len(times))
        return [edge - START for edge in figure_of(chain_report(traces=[long]), series).plot["span"]]

    assert (span(0), span(-540)) == ([-100, 60], [-1440, 60])
