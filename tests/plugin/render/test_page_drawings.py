import pytest

from plugin.render.incident.diagrams import chain_of, graph_of, timeline_of
from plugin.render.incident.shortlist import shortlist_of
from plugin.render.plots import plot_data, plot_of
from plugin.workflows.analyze.report import Cluster, Suspect, Trca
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
    assert plot_of(report, report.symptom) is None


def test_lanes_run_from_the_leader_with_their_lags():
    (band,) = timeline_of(chain_report()).bands
    assert [(lane.series.component, lane.lag, lane.onset) for lane in band.lanes] == [
        ("orders-db", "leads", 20),
        ("orders", "+10 s", 33.33),
        ("checkout", "+20 s", 46.67),
    ]


def test_no_order_is_told_where_the_cluster_shows_none():
    report = chain_report()
    report = chain_report(clusters=[report.clusters[0].model_copy(update={"lags": {}})])
    timeline = timeline_of(report)
    assert [lane.lag for lane in timeline.bands[0].lanes] == ["", "", ""]
    assert chain_of(report, timeline) == []


def test_the_chain_is_told_only_for_a_clear_cause_that_led():
    def components(report):
        return [lane.series.component for lane in chain_of(report, timeline_of(report))]

    assert components(chain_report()) == ["orders-db", "orders", "checkout"]
    assert components(chain_report(verdict="ambiguous")) == []
    assert components(chain_report(suspects=chain_report().suspects[::-1])) == []


def test_a_cluster_of_side_signals_is_folded_and_tells_no_chain():
    report = chain_report()
    aside = [evidence(name, "traffic", "", lag, 100, 96) for name, lag in (("orders", 0), ("orders-db", 15))]
    lags = {series.id: series.onset - START for series in aside}
    wobble = Cluster(series=list(lags), leader=aside[0].id, causality_index=0.7, lags=lags, start=START)
    report = chain_report(
        suspects=report.suspects[1:],
        clusters=[wobble, *report.clusters],
        traces=[*report.traces, *map(trace, aside)],
    )
    timeline = timeline_of(report)
    assert [band.cluster for band in (*timeline.bands, *timeline.further)] == report.clusters[::-1]
    assert chain_of(report, timeline._replace(bands=timeline.further)) == []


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


def test_the_graph_puts_causes_above_effects_whatever_their_rank():
    graph = graph_of(chain_report(suspects=chain_report().suspects[::-1]))
    assert [(node.component, node.is_root, node.effects) for node in graph.nodes] == [
        ("orders-db", True, ["orders"]),
        ("orders", False, ["checkout"]),
        ("checkout", False, []),
    ]


def test_the_first_suspect_is_in_the_graph_even_without_a_link():
    graph = graph_of(chain_report(trca=Trca(edges=chain_report().trca.edges[1:])))
    assert (graph.nodes[0].component, graph.nodes[0].is_linked) == ("orders-db", False)


def test_a_component_with_a_cause_outside_its_cycle_is_no_root():
    db, orders, checkout = chain_report().clusters[0].series
    trca = Trca(roots=[db, orders, checkout], edges=[(db, orders), (orders, db), (orders, checkout)])
    roots = {node.component for node in graph_of(chain_report(trca=trca)).nodes if node.is_root}
    assert roots == {"orders-db", "orders"}


def test_two_lanes_never_bear_one_name():
    report = chain_report()
    twin = trace(report.symptom.model_copy(update={"id": "another pod"}))
    cluster = report.clusters[0].model_copy(update={"series": [*report.clusters[0].series, "another pod"]})
    (band,) = timeline_of(chain_report(traces=[*report.traces, twin], clusters=[cluster])).bands
    assert (len(band.lanes), band.others) == (3, ["another pod"])


@pytest.mark.parametrize(
    ("changes", "slight", "groups"),
    [
        ({}, "checkout", [["orders-db"], ["orders"], ["checkout"]]),
        ({"verdict": "ambiguous"}, "", [["orders-db", "orders"], ["checkout"], []]),
        ({"verdict": "ambiguous"}, "orders", [["orders-db"], ["checkout"], ["orders"]]),
        ({"verdict": "ambiguous", "recovered": ["orders"]}, "", [["orders-db", "checkout"], ["orders"], []]),
        ({"verdict": "none"}, "orders", [[], ["orders-db", "orders", "checkout"], []]),
    ],
)
def test_the_page_opens_the_suspects_that_the_cause_names_and_folds_slight_ones(changes, slight, groups):
    suspects = [
        one.model_copy(update={"notable": one.component != slight}) for one in chain_report().suspects
    ]
    shortlist = shortlist_of(chain_report(suspects=suspects, **changes))
    assert [[suspect.component for _, suspect in group] for group in shortlist] == groups


def test_a_large_cycle_is_cut_to_size_and_the_rest_is_counted():
    ring = [evidence(f"service-{number:02}", "CPU", "", 0, 1, 2) for number in range(15)]
    edges = [(ring[number - 1].id, series.id) for number, series in enumerate(ring)]
    suspects = [Suspect(component=series.component, score=0, series=[series]) for series in ring]
    graph = graph_of(chain_report(suspects=suspects, trca=Trca(edges=[*edges, ("unknown", ring[0].id)])))
    assert (len(graph.nodes), len(graph.edges), graph.undrawn) == (10, 8, 8)
