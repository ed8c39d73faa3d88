from dataclasses import replace

import numpy as np
import pytest

from connectors.errors import InputError, UnavailableError
from connectors.frame import Frame, Signal
from connectors.promql import is_valid
from plugin.config.explain import ExplainSettings
from plugin.render.explanation.page import rule_view
from plugin.render.explanation.text import cautions, render_json, render_text
from plugin.signals.observation import Observation, Threshold
from plugin.workflows.explain.explain_interval import explain
from plugin.workflows.explain.origin import Origin
from plugin.workflows.explain.report import Explanation
from plugin.workflows.explain.timeline import Archive
from tests.support.explanations import CPU, END, FAULT, LATENCY, START, STEP, T0, observation, signal


def test_the_rule_comes_before_the_alert_and_keeps_only_its_routing_labels():
    labels = {"alertname": "Slow", "severity": "critical", "priority": "P1", "pod": "a-1", "team": "shop"}
    result = explain(observation(), START, END, origin=Origin("incident-7", START + 300, labels))
    assert result.promql == 'cpu_cores{service="db"} > 0.5'
    assert result.rule.labels == {"team": "shop", "severity": "info", "foreshock": "generated"}
    assert (result.rule.wait, result.backtest.fired_at, result.backtest.lead) == (
        2 * STEP,
        START + 2 * STEP,
        180,
    )
    assert Explanation.model_validate_json(result.model_dump_json()) == result


def test_without_an_alert_the_lead_is_over_the_symptoms_threshold():
    watched = replace(observation(), symptoms=(LATENCY.id,), thresholds={LATENCY.id: Threshold(above=0.3)})
    assert explain(watched, START, END).backtest.lead == 0
    assert explain(watched, START + 5 * STEP, END).backtest.lead == 0


def test_bookkeeping_that_happened_to_move_earlier_stays_out_of_the_rule():
    both = observation(signals=(CPU, signal("node_memory_Cached_bytes", "db")))
    both.frame.values[1, FAULT - 40 : FAULT + 2] += 0.7
    assert explain(both, START, END).promql == 'cpu_cores{service="db"} > 0.5'


def test_a_resource_that_moved_before_the_mark_makes_the_rule():
    early = observation()
    early.frame.values[0, FAULT - 40 : FAULT] += 0.7
    assert explain(early, START, END).backtest.fired_at == START - 38 * STEP


def test_brief_blips_in_the_history_do_not_fire():
    backtest = explain(observation(blips=[slice(100, 103)]), START, END).backtest
    assert (backtest.other_firings, backtest.noisy) == (0, False)
    assert backtest.fired_at <= START + 5 * STEP


def test_the_back_test_reads_the_servers_longer_history_and_calls_a_noisy_rule_noisy():
    def query_range(query, start, end, step):
        assert (start, end, step) == (END - 86_400, END, STEP)
        times = np.arange(start, end + 1, step)
        if "ALERTS" in query:
            return Frame.of(times, [], np.empty((0, len(times))))
        high = (times >= START) | ((times < T0) & ((times - start) % 18_000 > 14_400))
        return Frame.of(times, [CPU], np.where(high, 0.9, 0.2)[None])

    result = explain(observation(latency=0), START, END, archive=Archive(query_range, 86_400, END))
    assert (result.backtest.other_firings, result.backtest.noisy) == (3, True)
    assert any(line.startswith("This rule is noisy") for line in cautions(result))
    curve = result.curves[0]
    assert len(curve.times) < 700
    assert max(value for at, value in zip(curve.times, curve.values, strict=True) if at < T0) == 0.9


def test_a_failing_server_leaves_the_back_test_on_the_data_at_hand():
    def query_range(*_):
        raise UnavailableError("Prometheus is down.")

    result = explain(observation(), START, END, archive=Archive(query_range, 86_400, END))
    assert result.backtest.start == T0
    assert result.notes[-1] == "The back-test used only the history at hand: Prometheus is down."


def test_a_rule_says_that_its_series_is_missing_and_that_it_has_not_seen_a_whole_day():
    text = render_text(explain(observation(cpu=np.nan, latency=0), START, END))
    assert text.startswith("db: CPU is missing\n")
    assert "The history is shorter than a day" in text


def test_coarse_history_is_admitted():
    frame = observation().frame
    kept = np.r_[0:200:10, 200 : len(frame.times)]
    result = explain(
        Observation(Frame.of(frame.times[kept], frame.signals, frame.values[:, kept])), START, END
    )
    assert result.backtest.coarse_until == T0 + 200 * STEP


def test_a_replaced_pod_makes_no_rule_about_its_absence():
    frame = observation(cpu=0).frame
    pods = [signal("cpu", "db", pod=f"db-7d9f8c6b5-{ending}") for ending in ("x2x4z", "b7b7b")]
    values = frame.values[[0, 0]].copy()
    values[0, FAULT:] = values[1, :FAULT] = np.nan
    result = explain(Observation(Frame.of(frame.times, pods, values)), START, END)
    assert (len(result.series), result.rule) == (2, None)


def test_a_column_that_is_no_promql_is_a_last_resort_and_is_flagged():
    legend = Signal("CPU of the {db}")
    assert LATENCY.query in explain(observation(signals=(legend, LATENCY)), START, END).promql
    result = explain(observation(signals=(legend, Signal("Other one"))), START, END)
    assert (result.promql, result.rule.placeholder) == ('{__name__="CPU of the {db}"} > 0.5', True)


@pytest.mark.parametrize(
    ("start", "reference", "message"),
    [(END + 1, None, "No sample lies"), (T0, None, "0 lie before the start"), (START, (START, END), "widen")],
)
def test_too_little_data_is_named(start, reference, message):
    with pytest.raises(InputError, match=message):
        explain(observation(), start, END + 60, reference=reference)


def odd_frame(random):
    """Short, uneven and holed, at any scale, with some series that shift, spike or vanish at the end."""
    points, rows = int(random.choice([7, 12, 40, 200])), int(random.integers(1, 6))
    times = T0 + np.cumsum(
        random.choice([[1.0], [0.25], [15, 15.2, 14.9], [60] * 9 + [3600]][random.integers(4)], points)
    )
    first = int(random.integers(5, points))
    values = random.normal(size=(rows, points)) * random.choice([0, 0.1, 1], (rows, 1))
    values[:, first:] += random.choice([0, 30, -30, np.nan], (rows, 1)) * (
        random.random(points - first) < 0.8
    )
    values[:, : random.integers(points)] += random.choice([0, 0, 0, 30, np.nan], (rows, 1))
    values = values.round(random.integers(3)) * random.choice([1e-12, 1, 1e17, 1e200])
    values[random.random(values.shape) < random.choice([0, 0.3])] = random.choice([np.nan, np.inf])
    unknown = np.isnan(values) & (random.random() < 0.3)
    signals = tuple(signal("m", f"c{row}") for row in range(rows))
    return Frame(times, signals, values, unknown), times[first], times[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_frame_gives_a_rule_that_fires_or_none(seed):
    random, rules = np.random.default_rng(seed), 0
    for frame, start, end in (odd_frame(random) for _ in range(25)):
        result = explain(Observation(frame), start, end)
        assert render_text(result)
        assert Explanation.model_validate_json(render_json(result)).promql == result.promql
        if result.rule:
            rules += 1
            assert is_valid(result.promql)
            assert result.backtest.fired_at is not None
            assert len(rule_view(result, ExplainSettings()).figures) == len(result.conditions)
    assert rules
