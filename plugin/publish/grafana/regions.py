"""An incident as a handful of regions: one for each cluster of signals that moved together."""

import math
from collections.abc import Iterator

from plugin.publish.grafana.annotations import Region
from plugin.publish.grafana.incident_view import IncidentView, plain
from plugin.render.incident.headline import cause_line, context_lines
from plugin.wording.counts import counted
from plugin.wording.values import format_span
from plugin.workflows.analyze.report import Cluster, Report

MOST_REGIONS = 5
# A growing region is lengthened by this much at a time, and so costs two requests this often.
GROWTH_SECONDS = 30.0
_SHOWN_FOLLOWERS = 8
# The newest points are missing from a report, and a cluster's grid may be coarser than the samples.
_STILL_MOVING_STEPS, _STILL_MOVING_SHARE = 3, 0.1


def incident_regions(view: IncidentView, now: float) -> list[Region]:
    """A region for each cluster, or one for the incident if it has none.

    The first suspect's comes first, and also holds the path, the changes and the next step.
    """
    report = view.report
    if report is None:
        return []
    until = view.ended_at or math.ceil(now / GROWTH_SECONDS) * GROWTH_SECONDS
    state = "open" if view.ended_at is None else "ended"
    about = f"{plain(view.title)} ({state}). {cause_line(report)}"
    if not report.clusters:
        start = min(report.start, view.started_at)
        return [
            Region(start=start, end=max(until, start), lines=(about, *context_lines(report)), link=view.url)
        ]
    regions: list[Region] = []
    for cluster in sorted(report.clusters, key=lambda one: _weight(view, report, one))[:MOST_REGIONS]:
        start = report.start if cluster.start is None else cluster.start
        end = max(_calmed_at(report, cluster) or until, start)
        lines = (*_lines(view, report, cluster), about, *(() if regions else context_lines(report)))
        regions.append(Region(start=start, end=end, lines=lines, link=view.url))
    return regions


def _rank(view: IncidentView, report: Report, signal_id: str) -> int:
    """Its component's place among the suspects. Signals that the report does not describe come last."""
    if signal_id not in view.evidence:
        return len(report.suspects) + 1
    components = [suspect.component for suspect in report.suspects]
    return [*components, view.evidence[signal_id].component].index(view.evidence[signal_id].component)


def _weight(view: IncidentView, report: Report, cluster: Cluster) -> tuple[int, int, str]:
    """Returns a key that sorts clusters by their best suspect, then by size."""
    return min(_rank(view, report, one) for one in cluster.series), -len(cluster.series), cluster.leader


def _calmed_at(report: Report, cluster: Cluster) -> float | None:
    """Returns when the cluster stopped moving, or None if it still moved near the report's end."""
    margin = max(_STILL_MOVING_STEPS * report.step, _STILL_MOVING_SHARE * (report.end - report.start))
    return cluster.end if cluster.end is not None and cluster.end < report.end - margin else None


def _lines(view: IncidentView, report: Report, cluster: Cluster) -> Iterator[str]:
    leader = view.name(cluster.leader)
    others = [one for one in cluster.series if one != cluster.leader]
    if not others:
        yield f"{leader} moved alone"
        return
    count = counted(len(others), "other signal")
    yield (
        f"{leader} moved first, among {len(others) + 1:,} signals"
        if cluster.lags
        else (f"{leader} moved together with {count}")
    )
    # Several series of one metric share a name, and get one line.
    lags: dict[str, float] = {}
    for one in sorted(others, key=lambda one: (_rank(view, report, one), cluster.lags.get(one, 0.0))):
        if len(lags) < _SHOWN_FOLLOWERS and view.name(one) != leader:
            lags.setdefault(view.name(one), cluster.lags.get(one, 0.0))
    shown = sorted(lags, key=lags.__getitem__)
    for name in shown:
        lag = f"{format_span(lags[name])} later" if lags[name] else "at the same time"
        yield f"• {name}: {lag}" if cluster.lags else f"• {name}"
    if len(others) > len(shown):
        yield f"• and {len(others) - len(shown):,} more"
    meaning = "0 is a delayed copy, 1 shows no order" if cluster.lags else "the sampling shows no order"
    yield f"Causality index {cluster.causality_index:.2f} ({meaning})"
