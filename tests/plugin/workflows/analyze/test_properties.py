"""What must hold for any input, and accuracy on seeded simulations."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ranking.call_trees import normal
from benchmarks.ranking.sources import SCENARIOS
from benchmarks.root_cause import main
from connectors.frame import Frame, Signal
from plugin.catalog import with_meanings
from plugin.config.analysis import AnalysisSettings
from plugin.render.incident.headline import cause_line, evidence_text
from plugin.render.incident.text import render_text
from plugin.render.json_output import render_json
from plugin.signals.observation import Observation, Threshold
from plugin.system.model import Edge, System
from plugin.workflows.analyze.analysis import analyze, learn_graph
from plugin.workflows.analyze.report import Report
from tests.support.observations import names

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
# docs/accuracy.md lists this among the misses.
WEAK = ("Start given 8 samples late",)
PLAIN = ("CPU", "Memory", "A crash", "CPU, while callers pile up sockets")


@pytest.mark.parametrize("title", SCENARIOS)
def test_simulated_faults_are_mostly_ranked_first_and_plain_ones_always(title):
    incidents = [SCENARIOS[title](np.random.default_rng(seed)) for seed in range(5000, 5006)]
    assert sum(incident.is_found(names(incident.analyze())) for incident in incidents) >= (
        6 if title in PLAIN else 4 if title in WEAK else 5
    )


@pytest.mark.parametrize(("signals", "runs", "swing"), [(50, 60, False), (100, 20, True), (5000, 2, False)])
def test_a_normal_stretch_is_seldom_clear(signals, runs, swing):
    verdicts = [
        normal(np.random.default_rng(5000 + seed), signals, swing).analyze().verdict for seed in range(runs)
    ]
    assert verdicts.count("clear") <= runs / 20


@pytest.mark.parametrize("title", SCENARIOS)
def test_renaming_components_and_reordering_columns_change_nothing(title):
    rng = np.random.default_rng(7)
    incident = SCENARIOS[title](rng)
    frame = incident.observation.frame
    alias = {
        f"s{index}": f"{word}-{index}" for index, word in enumerate(["db", "cpu", "error", "up", "a"] * 20)
    }
    shuffled = frame.take(rng.permutation(len(frame.signals)))

    def renamed(text):
        name, _, rest = text.partition('{service="')
        return f'{name}{{service="{alias[rest[:-2]]}"}}'

    signals = tuple(
        replace(s, id=renamed(s.id), component=alias[s.component], labels={"service": alias[s.component]})
        for s in shuffled.signals
    )
    twin = Observation(
        replace(shuffled, signals=signals), symptoms=tuple(map(renamed, incident.observation.symptoms))
    )
    one, other = incident.analyze(), replace(incident, observation=twin).analyze()
    # Components whose series are all zero cannot be told apart.
    assert [(alias[s.component], s.score) for s in one.suspects if s.series[0].during != 0] == [
        (s.component, s.score) for s in other.suspects if s.series[0].during != 0
    ]
    assert (one.verdict, set(map(renamed, one.trca.roots))) == (other.verdict, set(other.trca.roots))


def degenerate(rng):
    """Constants, gaps, infinities and extremes, on grids from two points up."""
    width, rows = int(rng.choice([2, 3, 5, 12, 130])), int(rng.integers(1, 9))
    metrics = [
        "up",
        "cpu",
        "latency",
        "client_latency",
        "requests",
        "errors",
        "availability",
        "restarts",
        "x",
    ]
    odd = [0, 1, -1, np.nan, np.inf, -np.inf, 1e308, -1e308, 1e-320, 1e90, 100]
    values = rng.choice(odd, (rows, 1)) + rng.choice([0, 1], (rows, 1)) * rng.normal(size=(rows, width))
    for row in range(rows):
        begin = rng.integers(width)
        values[row, begin : begin + rng.integers(width + 1)] = rng.choice(odd)
    signals = [
        Signal(
            f"s{row}",
            str(rng.choice(metrics)),
            component=f"c{rng.integers(5)}",
            window=rng.choice([0.0, 60.0]),
        )
        for row in range(rows)
    ]
    frame = with_meanings(Frame.of(1e9 + np.cumsum(rng.choice([1, 15, 9000], width)), signals, values))
    return Observation(
        replace(frame, unknown=np.isnan(values) & (rng.random((rows, 1)) < 0.4)),
        thresholds={f"s{rng.integers(9)}": Threshold(above=0.5, below=-0.5)},
        symptoms=(f"s{rng.integers(rows + 2)}",),
        system=System(tuple(Edge(f"c{a}", f"c{b}") for a, b in rng.integers(6, size=(3, 2)) if a != b)),
    )


@pytest.mark.parametrize("batch", range(4))
def test_degenerate_series_give_a_valid_report_without_a_warning(batch):
    for seed in range(60 * batch, 60 * batch + 60):
        rng = np.random.default_rng(seed)
        observation = degenerate(rng)
        times = observation.frame.times
        settings = AnalysisSettings(threshold_quantile=0.9 if seed % 5 == 0 else None)
        start = times[rng.integers(1, len(times))]
        graph = learn_graph(observation, start, settings) if seed % 4 == 0 else None
        options = {"graph": graph, "fixed": ["c0"] * (seed % 3 == 0), "start_is_alert": seed % 2 == 0}
        report = analyze(observation, start, times[-1], settings, **options)
        assert json.loads(render_json(report))["suspects"], seed
        assert Report.model_validate_json(report.model_dump_json()) == report, seed
        assert cause_line(report) in render_text(report), seed
        assert "nan" not in evidence_text(report), seed


def test_the_benchmark_runs_without_the_public_cases(capsys, tmp_path):
    main(["--runs", "1", "--recordings", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "| Packet loss |" in printed
    assert "Verdicts when nothing broke" in printed
