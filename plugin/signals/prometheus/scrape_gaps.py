"""Finds the short gaps in which Prometheus scraped nothing, as while it restarts.

A range query hides them: it repeats each gauge for five minutes, and a rate's window bridges them. So a
fault that begins in one would seem to begin when it ends. The stored times of `up` show them.
"""

import statistics

import numpy as np

from connectors.errors import ServerError
from connectors.frame import Frame
from connectors.times import format_time
from plugin.signals.prometheus.fetching import Fetcher

BEFORE_START, AFTER_START = 600.0, 900.0
"""The seconds around an incident's start in which gaps are looked for. Onsets lie there."""
# Of the fastest target's interval. One missed scrape of a lone target is a gap.
_LONGEST_PAUSE = 1.8
_LOOKBACK = 300.0


def mark_scrape_gaps(frame: Frame, fetcher: Fetcher, start: float) -> Frame:
    """Makes the points in each gap unknown, in place, and returns the frame with a note.

    It asks Prometheus only if at some moment no gauge moved, which on a large server means a gap.
    """
    near = frame.between(start - BEFORE_START, start + AFTER_START)
    gauges = near.values[[signal.derivation == "raw" and not signal.window for signal in near.signals]]
    still = near.times[1:][~(np.abs(np.diff(gauges, axis=1)) > 0).any(axis=0)]
    # An incident's newest point may follow the last step so soon that no scrape lies between them.
    if not len(np.intersect1d(still, near.times[1:][np.diff(near.times) >= frame.step])):
        return frame
    first, last = still[0] - frame.step - _LOOKBACK, min(still[-1] + _LOOKBACK, fetcher.now)
    try:
        targets = fetcher.prometheus.raw("up", last, last - first, account=fetcher.account)
    except ServerError:
        return frame
    windows = np.array([signal.window for signal in frame.signals])[:, None]
    times, found = frame.times, []
    for before, after, interval in _gaps([points[:, 0] for _, points in targets if len(points) > 2]):
        inside = (times >= before + interval) & (times < after)
        # Where a gauge moved, samples came in another way, such as remote write.
        if (
            inside.any()
            and np.isin(times[inside][1:], still).all()
            and np.isin(times[inside], near.times).any()
        ):
            found.append((before, after))
            # A rate is too low while its window begins in the gap.
            unseen = inside | (
                (windows > 0) & (times - windows > before) & (times - windows < after - interval)
            )
            frame.values[unseen], frame.unknown[unseen] = np.nan, True
    if not found:
        return frame
    before, after = max(found, key=lambda gap: gap[1] - gap[0])
    others = f", the longest of {len(found)} gaps" if len(found) > 1 else ""
    return frame.noting(
        f"Prometheus scraped nothing between {format_time(round(before))} and {format_time(round(after))}"
        f"{others}; what began then is seen only afterwards."
    )


def _gaps(scrapes: list[np.ndarray]) -> list[tuple[float, float, float]]:
    """The last scrape before each gap, the first after it, and the fastest target's interval."""
    if not scrapes:
        return []
    usual = [statistics.median(np.diff(times).tolist()) for times in scrapes]
    interval = min(usual)
    every = np.unique(np.concatenate(scrapes))
    # When the fastest target is gone for good, the others' pauses are no gaps.
    fast = np.unique(
        np.concatenate([t for t, own in zip(scrapes, usual, strict=True) if own < _LONGEST_PAUSE * interval])
    )
    every = every[(every >= fast[0]) & (every <= fast[-1])]
    pauses = np.flatnonzero(np.diff(every) > _LONGEST_PAUSE * interval)
    return [(float(every[at]), float(every[at + 1]), interval) for at in pauses]
