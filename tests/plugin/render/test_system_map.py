from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from plugin.render.incident.system_map import map_of, path_of
from plugin.workflows.analyze.report import Trca
from tests.plugin.render.page_reports import chain_report, diagnosed_report, edges


def layers(report):
    return [{box.component for box in layer} for layer in map_of(report).layers]


def links(report):
    return {tuple(arrow.link) for arrow in map_of(report).arrows}


def test_callers_come_before_what_they_use_and_only_the_path_is_marked():
    report = diagnosed_report()
    assert layers(report) == [{"checkout"}, {"orders", "cache", "mailer"}, {"orders-db", "queue"}]
    assert {link[:2] for link in links(report) if link[3]} == {
        ("checkout", "orders"),
        ("orders", "orders-db"),
    }


def test_a_path_is_drawn_only_from_the_suspect_that_the_verdict_names():
    assert path_of(diagnosed_report(verdict="ambiguous")) == ["orders-db", "orders", "checkout"]
    for report in (diagnosed_report(verdict="none"), diagnosed_report(recovered=["orders-db"])):
        assert path_of(report) == []
        assert not any(link[3] for link in links(report))


def test_a_step_of_the_path_that_the_map_lacks_is_not_drawn_as_a_call():
    assert links(diagnosed_report(map=edges("checkout orders"))) == {
        ("checkout", "orders", "calls", True),
        ("orders", "orders-db", "follows", True),
    }


def test_without_a_map_only_learnt_links_that_lead_away_from_the_cause_are_drawn():
    db, orders, checkout = chain_report().clusters[0].series
    against = Trca(roots=[checkout], edges=[(checkout, orders), (orders, db)])
    assert links(chain_report(trca=against)) == set()
    mixed = Trca(edges=[(db, orders), (orders, db), (checkout, orders)])
    assert links(chain_report(trca=mixed)) == {("orders", "orders-db", "follows", False)}


def test_a_wide_map_is_cut_around_the_path_and_the_rest_is_counted():
    crowd = edges(
        *(f"checkout other-{number}" for number in range(30)), "checkout orders", "orders orders-db"
    )
    drawn = map_of(diagnosed_report(map=crowd))
    assert ([len(layer) for layer in drawn.layers], drawn.left_out) == ([1, 4, 1], 27)


def test_arrows_that_need_not_cross_do_not():
    report = diagnosed_report(map=edges("checkout orders", "checkout a", "a b", "orders orders-db"), path=[])
    _, middle, last = ([box.component for box in layer] for layer in map_of(report).layers)
    assert middle.index("orders") == last.index("orders-db")


NAMES = st.sampled_from(["checkout", "orders", "orders-db", *"abcdefghijkl"])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(NAMES, NAMES), max_size=30))
def test_any_map_keeps_the_path_and_no_arrow_jumps_a_layer(pairs):
    drawn = map_of(diagnosed_report(map=edges(*map(" ".join, pairs))))
    depth = {box.id: number for number, layer in enumerate(drawn.layers) for box in layer}
    assert all(abs(depth[a] - depth[b]) == 1 for arrow in drawn.arrows for a, b in pairwise(arrow.boxes))
    marked = {frozenset(arrow.link[:2]) for arrow in drawn.arrows if arrow.link.on_path}
    assert marked == {frozenset(("checkout", "orders")), frozenset(("orders", "orders-db"))}


def test_a_machine_is_drawn_only_when_it_is_involved():
    placed = edges("checkout orders", "orders runs_on node/a", "checkout runs_on node/b")
    report = diagnosed_report("node/a", map=placed)
    assert set().union(*layers(report)) == {"checkout", "orders", "node/a"}
