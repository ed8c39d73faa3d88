"""SAC-DTW on an incident: which anomalous signals moved together, and which of them led."""

from dataclasses import replace

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.parallel import Mapper
from detectors.ranking.anomalies import Anomalies
from detectors.ranking.constants import FEW, HISTORY_POINTS
from detectors.sac_dtw.clusters import SignalCluster, find_clusters
from detectors.sac_dtw.options import Options
from plugin.config.analysis import AnalysisSettings

# These bound the work.
_MOST_STEPS, _MOST_BASELINE_STEPS = 240, 100


def clusters_of(
    anomalies: Anomalies, rows: Indices, settings: AnalysisSettings, mapper: Mapper
) -> tuple[tuple[SignalCluster, ...], Floats]:
    """The clusters among `rows`, whose members are rows too, and the times that their steps stand for."""
    # Series come and go all the time. One that merely appeared is no part of the story.
    rows = rows[~anomalies.appeared[rows]]
    if not len(rows):
        return (), anomalies.times[:0]
    found, first, width = anomalies.found.take(rows), anomalies.first, len(anomalies.times)
    # A signal that moved long before the others must not use up their baseline.
    soonest = max(int(found.onset.min()), first - min(first, HISTORY_POINTS) // FEW)
    begin = max(soonest - 2, 1)
    stride = (width - begin - 1) // _MOST_STEPS + 1
    columns = np.arange(begin, width, stride)
    before = np.arange(begin - 1, -1, -stride)[:_MOST_BASELINE_STEPS][::-1]
    baseline, incident = (anomalies.values[np.ix_(rows, part)] for part in (before, columns))
    # Errors that did not exist before were none.
    empty = np.isnan(baseline).all(axis=1)
    baseline[empty] = np.nan_to_num(found.level[empty, None])
    during = (columns >= found.onset[:, None]) & (columns <= found.last[:, None])
    incident[during & ~anomalies.moved[rows, None]] = np.inf
    options = Options(
        fit=settings.cluster_fit,
        estimator=settings.cluster_estimator,
        states=settings.cluster_states,
        band=settings.cluster_band,
    )
    clustering = find_clusters(
        baseline, incident, scale_floor=np.nan_to_num(found.scale), options=options, map=mapper
    )
    return tuple(_on_rows(one, rows, anomalies, stride) for one in clustering.clusters), anomalies.times[
        columns
    ]


def _on_rows(cluster: SignalCluster, rows: Indices, anomalies: Anomalies, stride: int) -> SignalCluster:
    """Names members by their rows, and drops the lags by which a rate may trail anyway."""
    members = rows[list(cluster.members)]
    blur = anomalies.traits.window[members] - anomalies.traits.window[members[0]]
    lags = np.array(cluster.lags)
    lags[lags * stride * anomalies.step <= blur] = 0
    return replace(cluster, members=tuple(members.tolist()), lags=tuple(lags.tolist()))
