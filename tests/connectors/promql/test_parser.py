import pytest

from connectors.promql import is_valid, parse, parse_leniently, tree

SPELLINGS = [
    r'a{path=~"x\\.y", b="\") or c > 1 #"} offset -5m',
    r"a{path=~`x\.y`}",
    'sum by ("service.name") ({"http.duration"})',
    "topk(3, a) without (b) - -a ^ -2 ^ b - 1e-3",
    "max_over_time((a > bool 1)[1h:] offset 1d) * on (x) group_left () -b @ 100",
    "a / ignoring (x) group_right (y) (b + +c) unless d or e AND f",
    'label_replace(holt_winters(a[1h], 0.5, .5), "a", "$1", "b", "(.*),")',
    "min_over_time(rate(http.requests[5m])[1h:1m])",
]


@pytest.mark.parametrize("text", SPELLINGS)
def test_every_node_keeps_the_text_that_it_came_from(text):
    root = parse(text)
    assert root.text == text
    for node in root.walk():
        assert text[node.span[0] : node.span[1]] == node.text
        assert parse(node.text) == node


def test_spacing_brackets_and_the_order_of_labels_make_no_difference():
    one = parse('sum by (a, b) (rate(x{a="1",b=~"2"}[1m]))')
    assert one == parse("SUM((rate({b=~'2', __name__='x', a='1'} [60s]))) # all\n by (b,a)")
    assert one != parse('sum by (a, b) (rate(x{a="1",b="2"}[1m]))')
    assert one != parse('sum without (a, b) (rate(x{a="1",b=~"2"}[1m]))')


@pytest.mark.parametrize(
    "left", ["rollup_rate(a[5i]) keep_metric_names", "sum(rate(a)) by (b)", "rate(a[$__rate_interval])"]
)
def test_another_dialect_keeps_its_comparison_and_its_selectors(left):
    root = parse_leniently(f"{left} > on (b) 2 * c")
    assert (root.left.text, root.operator, root.right) == (left, ">", parse("2 * c"))
    assert root.matching == tree.LabelGrouping(frozenset("b"), listed=True)
    assert [one.name for one in root.selectors] == ["a", "c"]
    assert not is_valid(left)


def test_a_dotted_name_is_read_though_prometheus_would_refuse_it():
    assert parse('http.requests{a.b="c"}').name == "http.requests"
    assert not is_valid("http.requests")


@pytest.mark.parametrize(
    "text", ["", "a >", "(a", 'a{b="c}', "(" * 5000 + "a" + ")" * 5000, "a+" * 900 + "1"], ids=range(6)
)
def test_what_no_dialect_could_take_is_refused(text):
    with pytest.raises(ValueError, match=r"missing|closed|too long"):
        parse_leniently(text)


@pytest.mark.parametrize(
    "text", [f"rate(a[{'9' * 30}])", "a[1e30]", "a offset -Inf", "a[5m:NaN]", "a @ 1e30"]
)
def test_an_endless_duration_is_refused_before_the_parser_panics(text, capfd):
    with pytest.raises(ValueError, match="is no duration"):
        parse(text)
    assert capfd.readouterr().err == ""
