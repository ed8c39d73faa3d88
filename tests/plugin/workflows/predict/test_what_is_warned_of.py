"""Limits, echoes, trivial moves and order. Histories are short, so every model is a baseline."""

import numpy as np
import pytest

from benchmarks.common import in_this_process
from connectors.frame import Frame, Signal
from plugin.catalog import with_meanings
from plugin.config.predict import PredictSettings
from plugin.render.prediction.warnings import describe_drift, render_prediction_text
from plugin.signals.observation import Observation, Threshold
from plugin.store.models import load_model, save_model
from plugin.workflows.predict.echoes import IncidentSpan, incident_spans
from plugin.workflows.predict.replay import replay
from plugin.workflows.predict.training import train_model
from tests.support.early_warnings import MIB, at

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STEPS = np.arange(220)


def system(series, thresholds=None, times=None):
    """`series` maps `component:metric` to its values."""
    signals = [
        Signal(id_, id_.split(":")[1], {"job": id_.split(":")[0]}, component=id_.split(":")[0])
        for id_ in series
    ]
    values = np.array([np.broadcast_to(one, len(STEPS)) for one in series.values()], dtype=float)
    frame = Frame.of(at(STEPS) if times is None else times, signals, values)
    return Observation(with_meanings(frame), thresholds or {})


def ramp(first, last, start=20):
    return np.interp(STEPS, (start, STEPS[-1]), (first, last))


def jump(before, after, start=130, stop=220):
    return np.where((start <= STEPS) & (stop > STEPS), after, before)


def with_model(observation, incidents=()):
    until = observation.frame.times[99]
    model = train_model(observation, until, PredictSettings(), in_this_process).model
    return replay(model, observation, until, incidents=incidents)


def named(prediction):
    return [drift.id for warning in prediction.warnings for drift in warning.drifts]


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ({"a:process_open_fds": ramp(40, 900), "a:process_max_fds": 1_024}, "reaches 1,024 in"),
        (
            {"a:hikaricp_connections_active": ramp(2, 19) // 1, "a:hikaricp_connections_max": 20},
            "reaches 20 in",
        ),
        (
            {"a:redis_memory_used_bytes": ramp(MIB, 60 * MIB), "a:redis_memory_max_bytes": 64 * MIB},
            "64 MiB in",
        ),
        ({"a:node_filesystem_avail_bytes": ramp(900 * MIB, 90 * MIB)}, "reaches 0 B in"),
    ],
)
def test_the_catalogue_gives_the_limit_and_no_model_is_needed(series, words):
    (warning,) = replay(None, system(series), at(0)).warnings
    assert warning.start < at(110)
    assert words in describe_drift(warning.drifts[0])


def test_a_rule_gives_the_limit_of_any_signal_but_a_clock():
    series = {"a:spool_items": ramp(0, 900, 0), "b:backup_age_seconds": at(STEPS) - at(0)}
    limits = {"a:spool_items": Threshold(above=1_000), "b:backup_age_seconds": Threshold(above=86_400)}
    assert named(replay(None, system(series, limits), at(0))) == ["a:spool_items"]


def test_each_component_has_one_warning_and_the_most_urgent_comes_first():
    series = {
        "slow:node_filesystem_avail_bytes": ramp(900 * MIB, 400 * MIB, 0),
        "fast:node_filesystem_avail_bytes": ramp(900 * MIB, 50 * MIB, 100),
        "fast:node_filesystem_free_bytes": ramp(990 * MIB, 140 * MIB, 100),
        "fast:process_open_fds": ramp(40, 700, 100),
        "fast:process_max_fds": 1_024,
    }
    prediction = replay(None, system(series), at(0))
    assert [[drift.id for drift in warning.drifts] for warning in prediction.still_on] == [
        ["fast:node_filesystem_avail_bytes", "fast:process_open_fds"],
        ["slow:node_filesystem_avail_bytes"],
    ]
    text = render_prediction_text(prediction)
    assert text.index("fast: ") < text.index("slow: ")


def test_once_a_rule_fires_no_view_of_its_resource_warns():
    free = ramp(900 * MIB, 50 * MIB)
    series = {"a:node_filesystem_avail_bytes": free, "a:node_filesystem_free_bytes": free + MIB}
    limits = {"a:node_filesystem_avail_bytes": Threshold(below=300 * MIB)}
    (warning,) = replay(None, system(series, limits), at(0)).warnings
    assert warning.end == pytest.approx(at(np.argmax(free < 300 * MIB)), abs=1_500)


@pytest.mark.parametrize(
    ("metric", "usual", "trivial", "real"),
    [
        ("namedprocess_namegroup_worst_fd_ratio", 0.00075, 0.003, 0.2),
        ("http_error_ratio", 0.00075, 0.002, 0.03),
        ("request_latency_seconds", 0.001, 0.003, 0.05),
        ("process_resident_memory_bytes", 20 * MIB, 26 * MIB, 90 * MIB),
        ("rabbitmq_queue_messages_ready", 0, 1, 40),
    ],
)
def test_a_trivial_rise_is_no_warning(metric, usual, trivial, real):
    series = {f"a:{metric}": jump(usual, trivial), f"b:{metric}": jump(usual, real)}
    assert named(with_model(system(series))) == [f"b:{metric}"]


@pytest.mark.parametrize("metric", ["scrape_samples_scraped", "requests_per_second"])
def test_bookkeeping_and_more_traffic_are_no_warning_even_alone(metric):
    assert named(with_model(system({f"a:{metric}": jump(100, 9_000)}))) == []


@pytest.mark.parametrize(
    ("incident", "warned"),
    [
        pytest.param(IncidentSpan(at(130), at(160)), False, id="began with it, and lingers after it"),
        pytest.param(IncidentSpan(at(60), components=frozenset("a")), False, id="on its component"),
        pytest.param(IncidentSpan(at(60), components=frozenset("b")), True, id="long after, elsewhere"),
        pytest.param(IncidentSpan(at(60), at(70), frozenset("a")), True, id="long over"),
        pytest.param(IncidentSpan(at(150), at(160), frozenset("a")), True, id="before it"),
    ],
)
def test_the_model_gives_no_echo(incident, warned):
    observation = system({"a:request_latency_seconds": jump(0.02, 0.9, stop=162)})
    assert bool(with_model(observation, [incident]).warnings) is warned


def test_a_warning_ends_when_its_component_pages():
    observation = system({"a:request_latency_seconds": jump(0.02, 0.9)})
    (warning,) = with_model(observation, [IncidentSpan(at(150), components=frozenset("a"))]).warnings
    assert warning.end == at(149)


def test_a_trend_that_an_incident_began_waits_for_its_end_and_an_older_one_does_not():
    starts = {"old": 80, "new": 100}
    series = {f"{name}:node_filesystem_avail_bytes": ramp(900 * MIB, MIB, starts[name]) for name in starts}
    old, new = replay(None, system(series), at(0), incidents=[IncidentSpan(at(100), at(180))]).warnings
    assert (old.component, new.component) == ("old", "new")
    assert old.start < at(130)
    assert at(180) < new.start < at(200)


def test_a_past_incident_is_about_the_components_that_newly_crossed_a_rule():
    series = {"a:request_latency_seconds": jump(0.02, 0.9), "b:request_latency_seconds": 0.9}
    observation = system(series, dict.fromkeys(series, Threshold(above=0.5)))
    assert incident_spans(observation, [(at(130), at(140))])[0].components == {"a"}


def test_a_model_of_minutes_is_silent_and_says_so_also_once_it_is_saved(tmp_path):
    observation = system({"a:request_latency_seconds": jump(0.02, 0.9)}, times=at(0) + 10.0 * STEPS)
    until = observation.frame.times[99]
    for lead, silence in ((None, "it has 17 min of history, and needs 4h"), (60, "")):
        model = train_model(observation, until, PredictSettings(lead=lead), in_this_process).model
        save_model(model, tmp_path / "model.zip")
        prediction = replay(load_model(tmp_path / "model.zip"), observation, until)
        assert (prediction.silence, bool(prediction.warnings)) == (silence, not silence)
        assert ("The model is silent" in render_prediction_text(prediction)) is bool(silence)
