"""The series behind the Incidents dashboard: few, with steady labels, and gone soon after their incident.

A series whose labels tell something has the time of its analysis as its value. A query over any time range
can thus keep what the last analysis said, and drop what earlier ones did. No label is named like one that a
scrape adds (`namespace`, `service`, `pod`, `component`...), so none is renamed.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from plugin.publish.grafana.incident_view import IncidentView, plain
from plugin.render.incident.headline import has_changed
from plugin.workflows.analyze.report import Report, SeriesEvidence, Suspect

MOST_INCIDENTS, MOST_SUSPECTS, MOST_SIGNALS, MOST_EDGES, MOST_CHANGES = 20, 5, 9, 24, 5
# Half of what Mimir accepts in a label by default.
LONGEST_QUERY_BYTES = 1024
_LONGEST_SENTENCE = 250
_SIGNALS_PER_SUSPECT = (3, 2, 1, 1, 1)

_FAMILIES = {
    "info": (("title", "verdict", "suspect", "url"), "An incident; the value is its last analysis's time."),
    "started_timestamp_seconds": ((), "When its first alert began."),
    "ended_timestamp_seconds": ((), "When its last alert resolved."),
    "suspect": (("rank", "suspect", "evidence"), "A suspect; the value is the analysis's time."),
    "suspect_score": (("suspect",), "The probability that the suspect is the cause."),
    "suspect_onset_timestamp_seconds": (("suspect",), "When the suspect's strongest signal changed."),
    "signal": (("caption", "query"), "The PromQL of a signal to draw; the value is the analysis's time."),
    "edge": (("cause", "effect", "kind", "edge_id"), "An edge of signals; the value is the analysis's time."),
    "diagnosis": (
        ("suspect", "kind", "text", "next_step"),
        "What happened; the value is the analysis's time.",
    ),
    "path": (("path",), "The components from the cause to the alert; the value is the analysis's time."),
    "change": (("number", "changed", "kind", "detail"), "A change; the value is the analysis's time."),
    "change_timestamp_seconds": (("number",), "When the change was made."),
}

_Sample = tuple[str, tuple[str, ...], float]


class IncidentSeries(Collector):
    def __init__(self, views: Callable[[], Sequence[IncidentView]]) -> None:
        self._views = views

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"foreshock_incident_{name}", text, labels=("incident", *labels))
            for name, (labels, text) in _FAMILIES.items()
        }
        views = sorted(self._views(), key=lambda view: (view.ended_at is not None, -view.started_at))
        for view in views[:MOST_INCIDENTS]:
            # Names that were shortened may coincide, and a repeated series is an error to Prometheus.
            samples = {(name, labels): value for name, labels, value in _samples(view)}
            for (name, labels), value in samples.items():
                families[name].add_metric((view.id, *labels), value)
        yield from families.values()


def _samples(view: IncidentView) -> Iterator[_Sample]:
    report, as_of = view.report, view.analysed_at or view.started_at
    yield "started_timestamp_seconds", (), view.started_at
    if view.ended_at is not None:
        yield "ended_timestamp_seconds", (), view.ended_at
    suspects = list(filter(has_changed, report.suspects))[:MOST_SUSPECTS] if report else []
    blamed = [
        s for s in suspects if report and report.verdict != "none" and s.component not in report.recovered
    ]
    verdict, first = report.verdict if report else "pending", plain(blamed[0].component) if blamed else ""
    yield "info", (plain(view.title), verdict, first, view.url), as_of
    if report is None:
        return
    for rank, suspect in enumerate(suspects, 1):
        name = plain(suspect.component)
        series, onset = next((one, one.onset) for one in suspect.series if one.onset is not None)
        mended = " (mended)" if suspect.component in report.recovered else ""
        yield "suspect", (str(rank), name, f"{_change(series)}{mended}"), as_of
        yield "suspect_score", (name,), suspect.score
        yield "suspect_onset_timestamp_seconds", (name,), onset
    for query, caption in list(_signals(view, report, suspects).items())[:MOST_SIGNALS]:
        yield "signal", (caption, query), as_of
    for (cause, effect), kind in list(_edges(view, report).items())[:MOST_EDGES]:
        yield (
            "edge",
            (cause, effect, kind, hashlib.sha256(f"{cause}\n{effect}".encode()).hexdigest()[:12]),
            as_of,
        )
    yield from _context(report, first, as_of)


def _context(report: Report, first: str, as_of: float) -> Iterator[_Sample]:
    """The diagnosis, the path, and the changes: those of the suspects first, then the latest."""
    if (found := report.diagnosis) and first:
        sentences = (plain(text, _LONGEST_SENTENCE) for text in (found.text, found.next_step))
        yield "diagnosis", (first, plain(found.kind), *sentences), as_of
    if len(report.path) > 1:
        yield "path", (plain(" → ".join(report.path), _LONGEST_SENTENCE),), as_of
    suspected = {suspect.component for suspect in report.suspects[:MOST_SUSPECTS]}
    changes = sorted(report.changes, key=lambda change: (change.component not in suspected, -change.at))
    for number, change in enumerate(changes[:MOST_CHANGES], 1):
        detail = change.summary or " → ".join(filter(None, (change.before, change.after)))
        yield "change", (str(number), plain(change.component), plain(change.kind), plain(detail)), as_of
        yield "change_timestamp_seconds", (str(number),), change.at


def _change(series: SeriesEvidence) -> str:
    """Returns how the signal changed, without values, which would make a new series of every analysis."""
    if series.change in ("restarted", "went down"):
        return series.change
    return f"{plain(series.label or series.id)} {series.change}"


def _signals(view: IncidentView, report: Report, suspects: Sequence[Suspect]) -> dict[str, str]:
    """Captions by query. The dashboard sorts by caption, and reads one up to its first double quote."""
    chosen = [
        (f"{rank}.", series)
        for rank, (suspect, most) in enumerate(zip(suspects, _SIGNALS_PER_SUSPECT, strict=False), 1)
        for series in suspect.series[:most]
        if series.onset is not None
    ]
    chosen += [("Alert:", report.symptom)] if report.symptom else []
    captions: dict[str, str] = {}
    for prefix, series in chosen:
        encoded = series.query.encode(errors="replace")
        if 0 < len(encoded) <= LONGEST_QUERY_BYTES:
            unit = f" ({plain(series.unit)})" if series.unit else ""
            captions.setdefault(encoded.decode(), f"{prefix} {view.name(series.id)}{unit}".replace('"', "'"))
    return captions


def _edges(view: IncidentView, report: Report) -> dict[tuple[str, str], str]:
    """T-RCA's edges, then the order within clusters. Only among the signals that the report describes."""
    found = [(cause, effect, "causal") for cause, effect in report.trca.edges]
    found += (
        (cluster.leader, follower, "moved first")
        for cluster in report.clusters
        for follower, lag in cluster.lags.items()
        if lag > 0
    )
    edges: dict[tuple[str, str], str] = {}
    for cause, effect, kind in found:
        if {cause, effect} <= view.evidence.keys() and view.name(cause) != view.name(effect):
            edges.setdefault((view.name(cause), view.name(effect)), kind)
    return edges
