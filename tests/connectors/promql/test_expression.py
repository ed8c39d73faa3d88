import pytest

from connectors.promql import Expression, Matcher

SERVICE = [Matcher("service", "=", "a")]


@pytest.mark.parametrize(
    ("text", "reads"),
    [
        ("up", [("up", 0, 1)]),
        (
            'sum by (job) (rate(a{x="}b{"}[5m] offset 1h)) / on (job) group_left b',
            [('a{x="}b{"}', 300, 1), ("b", 0, 1)],
        ),
        (
            "max_over_time((rate(a[1m]) + b)[1h:1m]) or orders # c",
            [("a", 60, 60), ("b", 0, 60), ("orders", 0, 1)],
        ),
        ('label_replace({"a.b"}, "x", "y", "z", "w") * 1e3 > bool Inf', [('{__name__="a.b"}', 0, 1)]),
        ("holt_winters(job:a:rate5m[10m], 0.5, .5)", [("job:a:rate5m", 600, 1)]),
    ],
)
def test_selectors_are_found_with_their_windows(text, reads):
    assert [(read.selector, read.window, read.repeats) for read in Expression(text).reads] == reads


@pytest.mark.parametrize(
    ("text", "narrowed"),
    [
        ("rate(a[5m]) / rate(b[5m])", 'rate(a{service="a"}[5m]) / rate(b{service="a"}[5m])'),
        ('sum by (service)(x{service="a"})', 'sum by (service)(x{service="a"})'),
        ("a / on (service) b", 'a{service="a"} / on (service) b{service="a"}'),
        ("a / on (job) group_left b", None),
        ("a / ignoring (service) group_left b", None),
        ("topk(3, a)", None),
        ("a / scalar(sum(a))", None),
        ('label_replace(a, "service", "$1", "job", "(.*)")', None),
    ],
)
def test_narrowing_is_refused_where_it_would_change_values(text, narrowed):
    assert Expression(text).narrowed(SERVICE) == narrowed


def test_a_borrowed_label_needs_no_matcher_only_when_the_join_settles_it():
    join, name = Expression("a * on (service) group_left (name) b"), Matcher("name", "=", "n")
    assert join.narrowed([*SERVICE, name]) == 'a{service="a"} * on (service) group_left (name) b{service="a"}'
    assert join.narrowed([name]) is None


def test_only_labels_that_every_selector_fixes_describe_the_result():
    assert Expression('sum(a{service="a",code="500"}) / sum(a{service="a"})').pinned == {"service": "a"}


def test_grouping_adds_labels_to_every_aggregation():
    text = "histogram_quantile(0.9, sum(rate(a[1m])) by (le)) / (max(b) + sum without (c) (d))"
    assert Expression(text).grouped_by(["pod"]) == (
        "histogram_quantile(0.9, sum by (le, pod) (rate(a[1m]))) / (max by (pod) (b) + sum without (c) (d))"
    )
