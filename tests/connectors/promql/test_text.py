import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.promql import any_of, number, parse_matchers, parse_series, selector

names = st.from_regex(r"[a-z][a-z_.]{0,8}", fullmatch=True)


@given(names, st.dictionaries(names, st.text(), max_size=4))
def test_any_series_survives_being_written_and_read(name, labels):
    assert parse_series(selector(name, labels)) == (name, labels)


@given(st.lists(st.text(min_size=1), min_size=1, max_size=4), st.text())
def test_a_pattern_matches_its_values_and_nothing_else(values, other):
    pattern = re.compile(any_of(values))
    assert all(map(pattern.fullmatch, values))
    assert bool(pattern.fullmatch(other)) == (other in values)


@pytest.mark.parametrize("text", ["rate(a[5m])", 'a{b=~"c"}', "CPU usage", "a{b", "", "{}", 'a{"b"}'])
def test_other_text_is_not_a_series(text):
    assert parse_series(text) is None


def test_matchers_read_as_in_alertmanager():
    matchers = parse_matchers('severity=~"page|critical", team != db')
    assert all(matcher.matches({"severity": "page"}) for matcher in matchers)
    assert not matchers[0].matches({"severity": "pages"})
    assert not matchers[1].matches({"team": "db"})
    with pytest.raises(ValueError, match="not a regular expression"):
        parse_matchers('a=~"("')


def test_numbers_are_written_as_promql_reads_them():
    assert [number(value) for value in (3.0, 0.25, 1e21, float("-inf"))] == ["3", "0.25", "1e+21", "-Inf"]


def test_long_runs_of_spaces_do_not_hang_the_parser():
    spaces = " " * 100_000
    for text in (f'a{{b={spaces}x{spaces}" }}', f"{spaces}({spaces}", f"a{{b{spaces}c}}"):
        assert parse_series(text) is None
