from plugin.render.incident.timeline import timelines_of
from plugin.workflows.analyze.report import Cluster
from tests.plugin.render.page_reports import START, chain_report, evidence, trace


def timeline_of(report):
    return timelines_of(report)[0]


def with_lags(lags, **changes):
    (cluster,) = chain_report().clusters
    lagged = cluster.model_copy(update={"lags": dict(zip(cluster.series, lags, strict=False))})
    (band,) = timeline_of(chain_report(clusters=[lagged], **changes)).bands
    return band.lanes


def test_a_lanes_delay_is_the_distance_between_the_marks_whatever_the_warping_found():
    assert [(lane.series.component, lane.delay, lane.onset) for lane in with_lags([600, 0, 1200])] == [
        ("orders-db", None, 40),
        ("orders", 10, 50),
        ("checkout", 20, 60),
    ]


def test_no_order_is_told_where_the_cluster_or_the_sampling_shows_none():
    assert [lane.delay for lane in with_lags([])] == [None, None, None]
    assert [lane.delay for lane in with_lags([0, 10, 20], step=10)] == [None, None, 20]


def test_a_cluster_of_side_signals_is_folded():
    report = chain_report()
    aside = [evidence(name, "traffic", "", lag, 100, 96) for name, lag in (("orders", 0), ("orders-db", 15))]
    lags = {series.id: series.onset - START for series in aside}
    wobble = Cluster(series=list(lags), leader=aside[0].id, causality_index=0.7, lags=lags, start=START)
    report = chain_report(
        suspects=report.suspects[1:],
        clusters=[wobble, *report.clusters],
        traces=[*report.traces, *map(trace, aside)],
    )
    opened, folded = timelines_of(report)
    assert [[band.cluster for band in one.bands] for one in (opened, folded)] == [
        report.clusters[1:],
        [wobble],
    ]


def test_a_crowded_cluster_keeps_its_suspects_and_the_alert_in_view():
    report = chain_report()
    crowd = [trace(evidence(f"other-{number}", "CPU", "", 0, 1, 2)) for number in range(20)]
    ids = [each.evidence.id for each in crowd + report.traces]
    cluster = Cluster(series=ids, leader=ids[0], causality_index=1)
    (band,) = timeline_of(chain_report(traces=crowd + report.traces, clusters=[cluster])).bands
    assert {"other-0", "orders-db", "orders", "checkout"} <= {lane.series.component for lane in band.lanes}
    assert (len(band.lanes), len(band.others)) == (6, 17)


def test_a_gap_breaks_a_lane():
    report = chain_report()
    first = report.traces[0]
    values = [None if time == START + 30 else 1.0 for time in first.times]
    timeline = timeline_of(chain_report(traces=[first.model_copy(update={"values": values})]))
    assert timeline.bands[0].lanes[0].path.count("M") == 2


def test_two_lanes_never_bear_one_name():
    report = chain_report()
    twin = trace(report.symptom.model_copy(update={"id": "another pod"}))
    cluster = report.clusters[0].model_copy(update={"series": [*report.clusters[0].series, "another pod"]})
    (band,) = timeline_of(chain_report(traces=[*report.traces, twin], clusters=[cluster])).bands
    assert (len(band.lanes), band.others) == (3, ["another pod"])
