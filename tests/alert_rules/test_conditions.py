import pytest

from alert_rules.conditions import Condition, conditions_of


@pytest.mark.parametrize(
    ("expr", "expected"),
    [
        ("up == 0", [Condition("up", "==", 0)]),
        ("0.5 <= (rate(a[5m]))", [Condition("rate(a[5m])", ">=", 0.5)]),
        ("a / b * 100 > -(2 + 1) * 1024^2", [Condition("a / b * 100", ">", -3 * 2**20)]),
        ("a > bool 1e-3", [Condition("a", ">", 0.001)]),
        ("(a > bool 3) == 0", [Condition("a", "<=", 3)]),
        ("a > 1 or b < 2", [Condition("a", ">", 1), Condition("b", "<", 2)]),
        ("a > 1 AND on (job) (b > 2)", [Condition("a", ">", 1), Condition("b", ">", 2, guard=True)]),
        ("a > 1 unless b == 1", [Condition("a", ">", 1), Condition("b", "!=", 1, guard=True)]),
        ("a != on (job) group_left b", [Condition("a", "!=", right="b")]),
        ("(a > 5) * on (instance) group_left (nodename) info", [Condition("a", ">", 5)]),
        ("count(up == 0) > 3", [Condition("up", "==", 0), Condition("count(up == 0)", ">", 3)]),
        ("count by (job) (up == 0) > 0", [Condition("up", "==", 0)]),
        ("count(up == 1) < 2", [Condition("count(up == 1)", "<", 2)]),
        ("sum(a > 5) > 0", [Condition("a", ">", 5)]),
        ("sum(a > 0) > 100", [Condition("sum(a > 0)", ">", 100)]),
        ("max(a > (6 * 0.5)) without (window)", [Condition("a", ">", 3)]),
        ('label_replace(topk(3, a < 1), "x", "y", "", "")', [Condition("a", "<", 1)]),
        ("(a > bool 1) * (b > bool 2) == 1", [Condition("a", ">", 1), Condition("b", ">", 2, guard=True)]),
        (
            "a / (b > 0) > 0.9 < 1",
            [Condition("a / (b > 0)", ">", 0.9), Condition("a / (b > 0)", "<", 1, guard=True)],
        ),
        (
            "rate(a[1m]) > 1 and b > 0.5",
            [Condition("rate(a[1m])", ">", 1, guard=True), Condition("b", ">", 0.5)],
        ),
        ("rate(a[1m]) > 1 and b > 0", [Condition("rate(a[1m])", ">", 1), Condition("b", ">", 0, guard=True)]),
        ("b > 0 and a / b > 0.9", [Condition("b", ">", 0, guard=True), Condition("a / b", ">", 0.9)]),
        ("up == 1 and a == 0", [Condition("up", "==", 1, guard=True), Condition("a", "==", 0)]),
        ("wanted unless ready", [Condition("wanted", guard=True), Condition("ready", "absent")]),
        ("hour() > 8 and on () a > 1 and on () hour() < 18", [Condition("a", ">", 1)]),
        ("done < time() - 3600", [Condition("time() - done", ">", 3600)]),
        ("time() > done / 1000 + 60", [Condition("time() - (done / 1000)", ">", 60)]),
        ("expiry < time() + 86400", [Condition("expiry - time()", "<", 86400)]),
        ("absent(up == 1)", [Condition("up", "!=", 1), Condition("up", "absent")]),
        ('absent(up{job="a"}) == 1', [Condition('up{job="a"}', "absent")]),
        ("absent_over_time(up[5m])", [Condition("up", "absent")]),
        ("a # was > 1\n  > 2", [Condition("a", ">", 2)]),
        ("a > 1 / 0", [Condition("a", ">", right="1 / 0")]),
        ("failed_jobs", [Condition("failed_jobs")]),
    ],
)
def test_shapes_of_rules(expr, expected):
    assert conditions_of(expr) == expected


@pytest.mark.parametrize(
    "left",
    [
        r'a{path=~"x\\.y", b="\") or c > 1 #"}',
        r"a{path=~`x\.y`}",
        'sum by ("service.name") ({"http.duration"})',
        "max_over_time((a > 1)[1h:])",
        "holt_winters(a[1h], 0.5, 0.5)",
        "rollup_rate(a[5i]) keep_metric_names",
    ],
)
def test_a_left_side_keeps_its_own_spelling_even_where_the_parser_refuses_it(left):
    assert conditions_of(f"{left} > 2") == [Condition(left, ">", 2)]


@pytest.mark.parametrize(
    "expr",
    [
        "",
        "vector(1)",
        "1 > 0",
        "a >",
        "(a > 1",
        'a{b="c} > 1',
        "(" * 5000 + "a" + ")" * 5000,
        "a+" * 9000 + "1",
    ],
    ids=range(8),
)
def test_what_watches_nothing_gives_no_condition(expr):
    assert conditions_of(expr) == []
