"""Marks the signals of a dead exporter as unknown, so that their absence is not taken for an outage."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from connectors.frame import Frame, Signal
from connectors.times import format_time
from detectors.arrays import Flags, Floats, runs
from plugin.system.addresses import host_of
from plugin.system.components import Labels, target_of
from plugin.system.views import View

SCRAPE_DURATION = "scrape_duration_seconds"
_TIMED_OUT = 0.9
"""Seconds. A dead exporter refuses the connection at once; one that waits for its subject takes longer."""
_BASELINE_POINTS = 30
_JUMP = 3.0
"""Times its highest value before: latency or errors that rise this far are plainly hurt."""
_STOPPED = 0.1
"""Of its usual CPU: a process that uses less has stopped."""
_MAX_OUTAGES = 10
"""The latest ones of each target."""
_MAX_NOTES = 3


def with_blind_spots(frame: Frame, views: Sequence[View | None], facts: Frame | None, since: float) -> Frame:
    """The frame with the points of dead exporters unknown, and a note on those from `since` on.

    An exporter's `up` keeps `meaning.reporter`, unless other series show that its subject is what failed.
    """
    outages = list(_outages(frame))
    if not outages:
        return frame
    frame = replace(frame, values=frame.values.copy(), unknown=frame.unknown.copy())
    signals, notes = list(frame.signals), []
    jobs = {signal.labels.get("job") for signal in signals if signal.name == "up"} - {None}
    orphans = np.array([s.labels.get("job") not in jobs and s.name != "up" for s in signals], dtype=np.bool_)
    of_job = defaultdict(list)
    for at, signal in enumerate(signals):
        if signal.name != "up":
            of_job[target_of(signal.labels)[0]].append(at)
    for row, spans in outages:
        up = frame.signals[row]
        own = np.zeros(len(signals), dtype=np.bool_)
        own[[at for at in of_job[target_of(up.labels)[0]] if _reported_by(signals[at].labels, up.labels)]] = (
            True
        )
        subject = _subject(frame, views, own)
        if not (up.meaning.reporter or _is_relay(frame, own) or _is_host_alive(frame, row, own, spans[-1])):
            continue
        signals[row] = replace(up, meaning=replace(up.meaning, reporter=True))
        with_up = own | (np.arange(len(own)) == row)
        for span in spans:
            if subject and _has_failed(
                frame, subject, with_up, span, _timed_out(facts, up, frame.times[span])
            ):
                if span is spans[-1]:
                    meaning = replace(up.meaning, reporter=False)
                    signals[row] = replace(up, component=subject, meaning=meaning)
                continue
            hidden = _hide(frame, own | (orphans & _vanished(frame, span)), span)
            if hidden and frame.times[span.stop - 1] >= since:
                notes.append(_note(up, subject, hidden, frame.times[span], span.stop == len(frame.times)))
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"There are {len(notes) - _MAX_NOTES} more such blind spots."]
    return replace(frame, signals=tuple(signals)).noting(*notes)


def _outages(frame: Frame) -> Iterator[tuple[int, list[slice]]]:
    """The `up` signals that were 0, or went missing, after they had been 1, each with those spans."""
    for row, signal in enumerate(frame.signals):
        if signal.name == "up" and signal.derivation != "rate":
            is_up = frame.values[row] > 0
            down = ~is_up & ~frame.unknown[row] & np.logical_or.accumulate(is_up)
            if down.any():
                yield row, runs(down)[-_MAX_OUTAGES:]


def _reported_by(labels: Labels, target: Labels) -> bool:
    """Whether a series with these labels comes from that scrape target."""
    job, instance = target_of(target)
    if not (job or instance) or labels.get("job", "") != job:
        return False
    return labels.get("instance") == instance if instance else labels.get("service") == target.get("service")


def _subject(frame: Frame, views: Sequence[View | None], own: Flags) -> str:
    """The one component that a target speaks for, apart from the queues and groups within it."""
    found = {
        frame.signals[row].component
        for row in np.flatnonzero(own).tolist()
        if not frame.signals[row].meaning.reporter
        and ((view := views[row]) is None or view.type == "exported")
    }
    return min(found) if len(found) == 1 else ""


def _is_relay(frame: Frame, own: Flags) -> bool:
    """Whether the target passes on others' series, as a collector or a gateway does."""
    return any("exported_job" in frame.signals[row].labels for row in np.flatnonzero(own).tolist())


def _is_host_alive(frame: Frame, row: int, own: Flags, span: slice) -> bool:
    """Whether it is a machine's exporter, and another target of that machine still answers."""
    if not any(frame.signals[other].meaning.host for other in np.flatnonzero(own).tolist()):
        return False
    up = frame.signals[row]
    return any(
        signal.name == "up"
        and (signal.component == up.component or host_of(signal.labels) == host_of(up.labels) != "")
        and frame.values[other, span.stop - 1] > 0
        for other, signal in enumerate(frame.signals)
    )


def _timed_out(facts: Frame | None, up: Signal, times: Floats) -> bool:
    """Whether the target's scrapes at these times were slow, and not refused at once."""
    if facts is None:
        return False
    during = facts.between(times[0], times[-1])
    rows = [
        row
        for row, signal in enumerate(during.signals)
        if signal.name == SCRAPE_DURATION and _reported_by(signal.labels, up.labels)
    ]
    durations = during.values[rows][~np.isnan(during.values[rows])]
    return bool(len(durations) and np.median(durations) >= _TIMED_OUT)


def _has_failed(frame: Frame, subject: str, own: Flags, span: slice, timed_out: bool) -> bool:
    """Whether the exporter's subject failed, and not just the exporter.

    Either its other series got worse, or it has stopped answering while latency or errors rose elsewhere.
    """
    signals = frame.signals
    before, during = (
        frame.values[:, max(0, span.start - _BASELINE_POINTS) : span.start],
        frame.values[:, span],
    )
    before = before[:, : max(1, before.shape[1] - 2)]
    highest, lowest = np.fmax.reduce(before, axis=1), np.fmin.reduce(before, axis=1)
    last = during[:, -1]
    others = ~own & np.array([not s.meaning.reporter for s in signals], dtype=np.bool_)
    about = others & np.array([subject in (s.component, s.call and s.call.callee) for s in signals])
    kinds, topics = (np.array([getattr(s.meaning, key) for s in signals]) for key in ("kind", "topic"))
    worse = np.array([signal.meaning.worse for signal in signals])
    hurt = others & np.isin(kinds, ("latency", "errors")) & (worse > 0) & (last > _JUMP * highest)
    gone = np.isnan(last) & ~frame.unknown[:, span.stop - 1] & ~np.isnan(before).any(axis=1)
    down = (kinds == "outage") & np.where(worse < 0, last < lowest, last > highest)
    if (about & (hurt | down | (gone & np.isin(topics, ("cpu", "memory", "up"))))).any():
        return True
    cpu = about & (topics == "cpu")
    stopped = cpu.any() and np.nansum(last[cpu]) < _STOPPED * np.nansum(before[cpu]) / before.shape[1]
    return bool((timed_out or stopped) and hurt.any())


def _vanished(frame: Frame, span: slice) -> Flags:
    """The signals that ended with the target, give or take their rate's window."""
    windows = np.array([signal.window for signal in frame.signals])
    soon = np.searchsorted(frame.times, frame.times[span.start] + windows + frame.step).clip(0, span.stop - 1)
    missing = np.isnan(frame.values[np.arange(len(soon)), soon]) & np.isnan(frame.values[:, span.stop - 1])
    return np.asarray(missing & ~np.isnan(frame.values[:, max(0, span.start - 2)]))


def _hide(frame: Frame, rows: Flags, span: slice) -> int:
    """Makes these rows unknown, also where a rate's window reaches into the span. Returns their number."""
    for row in np.flatnonzero(rows).tolist():
        after = frame.times[span.stop - 1] + frame.signals[row].window
        hidden = slice(span.start, int(np.searchsorted(frame.times, after, "right")))
        frame.values[row, hidden], frame.unknown[row, hidden] = np.nan, True
    return int(rows.sum())


def _note(up: Signal, subject: str, hidden: int, times: Floats, lasts: bool) -> str:
    name = f"The exporter of {subject}" if subject else f"The exporter {up.component}"
    when = (
        f"since {format_time(times[0])}"
        if lasts
        else f"from {format_time(times[0])} to {format_time(times[-1])}"
    )
    count = "1 signal is" if hidden == 1 else f"{hidden:,} signals are"
    return (
        f"{name} {'has been' if lasts else 'was'} down {when}. That is a blind spot: {count} unknown there."
    )
