import io
import json

import numpy as np
import pytest

from connectors.errors import InputError
from connectors.files import ReadOptions, read_frame, read_intervals
from connectors.files.open import document_of
from tests.support.files import T0, plain_csv, read, series_of

T1, T2 = T0 + 60, T0 + 120
AB = {"a": [1, 2], "b": [3, 4]}
HOSTS = {'v{host="a"}': [1, 2], 'v{host="b"}': [3, 4]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f",time,a,b\n0,{T0},1,3\n1,{T1},2,4\n", AB),
        (",a,b\n2025-03-14 09:00,1,3\n2025-03-14 09:01,2,4\n", AB),
        ("Date,Time,a,b\n14/03/2025,09:00,1,3\n14/03/2025,09:01,2,4\n", AB),
        (f"time,datetime,a,b\n{T0},2025-03-14 09:00,1,3\n{T1},2025-03-14 09:01,2,4\n", AB),
        (f"# exported, by hand\ntime,a,b\ns,ms,ms\n{T0},1,3\n# pause\n{T1},2,4\n(2 rows)\n", AB),
        (f"| time | a | b |\n|---|---|---|\n| {T0} | 1 | 3 |\n| {T1} | 2 | 4 |\n", AB),
        (f'"time,a,b"\n"{T0},1,3"\n"{T1},2,4"\n', AB),
        (f"my_export 2025\ntime,a,checked,b\n{T0},1,by ops,3\n{T1},2,by ops,4\n", AB),
        ("date,hour,minute,a,b\n2025-03-14,9,0,1,3\n2025-03-14,9,1,2,4\n", AB),
        ("period,cpu_time\n2025-03-14 09:00,1200000000\n", {"cpu_time": [1.2e9]}),
        (f"time   a  b\n{T0}  1  3\n{T1}  2  4\n", AB),
        (f"time,a\n{T0},1\n{T1},2\n\nPanel 2\ntime,b\n{T0},3\n{T1},4\n", AB),
        (f"time,a,b\n{T0},1,3\nb,time,a\n4,{T1},2\n", AB),
        (f"Time,a,Time,b\n{T0},1,{T0},3\n,,{T1},4\n", {"a": [1, None], "b": [3, 4]}),
        (f"series,{T0},{T1},{T2}\na,1,2,\nb,3,4,5\n", {"a": [1, 2, None], "b": [3, 4, 5]}),
        (f'time,m{{a="1",b="2"}},n\n{T0},1,3\n', {'m{a="1",b="2"}': [1], "n": [3]}),
        (f"time,a,a\n{T0},1,3\n{T1},2,4\n", {"a": [1, 2], "a #2": [3, 4]}),
        (f"Made,by,ops,\ntime,a,b,b\n{T0},1,2,3\n", {"a": [1], "b": [2], "b #2": [3]}),
        (f"time,a,a\n{T0},1,\n{T1},,2\n", {"a": [1, 2]}),
        (f"time,Value,b\n{T0},1,3\n{T1},2,4\n", {"Value": [1, 2], "b": [3, 4]}),
        (f"time,host,v\n{T0},a,1\n{T0},b,3\n{T1},a,2\n{T1},b,4\n", HOSTS),
        (f"time,labels,v\n{T0},host=a,1\n{T0},host=b,3\n{T1},host=a,2\n{T1},host=b,4\n", HOSTS),
        (f"time,host,state,v\n{T0},a,ok,1\n{T0},b,ok,3\n{T1},a,bad,2\n{T1},b,ok,4\n", HOSTS),
        (
            f"time,code,v\n{T0},200,1\n{T0},500,3\n{T1},200,2\n{T1},500,4\n",
            {'v{code="200"}': [1, 2], 'v{code="500"}': [3, 4]},
        ),
        (
            f"time,metric,value,n\n{T0},a,1,7\n{T0},b,3,7\n{T1},a,2,8\n{T1},b,4,7\n",
            {**AB, "a_n": [7, 8], "b_n": [7, 7]},
        ),
    ],
)
def test_layouts(text, expected):
    frame = read(text)
    assert series_of(frame) == expected
    assert frame.times[0] == T0


@pytest.mark.parametrize(
    ("header", "name", "labels", "derivation"),
    [
        ('m{b="2", a="x\\"y"}', "m", {"a": 'x"y', "b": "2"}, "raw"),
        ('{__name__="http.server.duration", job="a"}', "http.server.duration", {"job": "a"}, "raw"),
        ("{job=api}", "", {"job": "api"}, "raw"),
        ("m{job=“api”}", "m", {"job": "api"}, "raw"),
        ('CPU usage {pod="a"}', "CPU usage", {"pod": "a"}, "raw"),
        ('sum(rate(m_total{job="a",code=~"5.."}[5m]))', "m_total", {"job": "a"}, "rate"),
        ('rate(m_total[$__rate_interval]) {pod="a"}', "m_total", {"pod": "a"}, "rate"),
        ('Latency (ms) {pod="a"}', "Latency (ms)", {"pod": "a"}, "raw"),
        ("orders - p99 (ms)", "orders - p99 (ms)", {}, "raw"),
    ],
)
def test_a_header_stays_the_id_and_gives_name_and_labels(header, name, labels, derivation):
    (signal,) = read(plain_csv({header: [1]})).signals
    assert (signal.id, signal.name, signal.labels, signal.derivation) == (header, name, labels, derivation)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"time,a\n{T0},1\n{T1},2\nTotal,3\n", "line 4, has no time"),
        (f"time,a,remark\n{T0},1,fine\n{T1},2,hm\n", "left out: 'remark'"),
        (f"time,a\n{T0},0\n{T0},2\n{T1},2\n", "each is their mean"),
    ],
)
def test_what_was_skipped_or_merged_is_noted(text, note):
    frame = read(text)
    assert series_of(frame) == {"a": [1, 2]}
    assert note in frame.notes[0]


@pytest.mark.parametrize("times", [(T0, T1), ("2025-03-14T09:00:00Z", '"14.03.2025 09:01"')])
@pytest.mark.parametrize("pattern", ["{t},{a},{b}", "{a},{t},{b}", "{a}\t{b}\t{t}"])
@pytest.mark.parametrize("end", ["", "\n", "\n\n", "\n# end\n"])
def test_empty_cells_stay_in_place_whichever_way_a_table_is_read(times, pattern, end):
    rows = [("time", "a", "b"), (times[0], "", 0.5), (times[1], 2, "")]
    frame = read("\n".join(pattern.format(t=t, a=a, b=b) for t, a, b in rows) + end)
    assert (frame.times.tolist(), series_of(frame)) == ([T0, T1], {"a": [None, 2], "b": [0.5, None]})


def test_a_number_cut_short_is_no_fall():
    frame = read(plain_csv({"a": [2_700_000] * 10})[:-7])
    assert frame.unknown[0].tolist() == [False] * 9 + [True]
    assert "cut off" in frame.notes[0]


def test_a_code_page_is_noted_until_it_is_named():
    content = f"time,память\n{T0},1\n".encode("cp1251")
    assert "--encoding" in read(content).notes[0]
    assert "память" in document_of("in.csv", content, "cp1251").text


def test_a_file_too_short_to_tell_its_encoding_is_right_or_noted():
    content = f"time,Ω\n{T0},1\n".encode()
    frame = read(content)
    assert "Ω" in frame.row_of or "--encoding" in frame.notes[0]
    assert "Ω" in document_of("in.csv", content, "utf-8").text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("title", ["°C", "µs € ÄÖ", "“é”–ß"])
def test_a_short_table_of_symbols_keeps_its_characters(title, encoding):
    assert series_of(read(f"time,{title}\n{T0},1\n".encode(encoding))) == {title: [1]}


@pytest.mark.parametrize(
    "header", ['a_b{x="1",y="2"}', 'a_b{y="1",x="2"}', 'a_b{x="1",x="2"}', 'a_b{x="a=b"}']
)
def test_a_header_reads_the_same_with_and_without_spaces(header):
    tight, loose = (read(plain_csv({one: [1]})).signals[0] for one in (header, header.replace("{", "{ ")))
    assert (tight.name, tight.labels, tight.query) == (loose.name, loose.labels, loose.query)


def test_the_spelling_of_a_numeric_label_is_kept():
    found = series_of(read(f"time,version,v\n{T0},1.10,1\n{T0},1.1,3\n{T1},1.10,2\n{T1},1.1,4\n"))
    assert found == {'v{version="1.10"}': [1, 2], 'v{version="1.1"}': [3, 4]}


def scrapes(name, first, step, count, skip=()):
    return "".join(f"{name} {n} {T0 + first + n * step:.3f}\n" for n in range(count) if n not in skip)


@pytest.mark.parametrize("phases", [(0.3, 7.1), (0, 5, 11), tuple(range(15))])
def test_targets_scraped_at_different_moments_share_a_grid_without_holes(phases):
    frame = read("".join(scrapes(f"m{n}", phase, 15, 40) for n, phase in enumerate(phases)))
    assert set(np.diff(frame.times)) == {15}
    assert (np.diff(frame.values[:, 1:-1]) == 1).all()
    assert (frame.unknown == np.isnan(frame.values)).all()


def test_scrapes_a_moment_apart_share_a_row():
    frame = read(scrapes("a", 0, 15, 40) + scrapes("b", 0.003, 15, 40))
    assert frame.values.tolist() == [list(range(40))] * 2


def test_times_that_lost_their_seconds_do_not_make_a_column_a_label():
    frame = read("time,a,b\n" + "".join(f"3/14/2025 9:{n // 4:02},{n % 3},{n}\n" for n in range(40)))
    assert series_of(frame)["b"][:2] == [1.5, 5.5]


def test_a_long_run_of_spaces_in_a_header_does_not_hang():
    assert len(read(plain_csv({"a{b=" + " " * 8000 + 'x" }': [1]})).signals) == 1


def test_a_missed_scrape_and_a_vanished_target_stay_absent():
    frame = read(scrapes("a", 0.3, 15, 40) + scrapes("b", 7.1, 15, 30, skip=(10, 11)))
    absent = np.isnan(frame.values[1]) & ~frame.unknown[1]
    assert np.flatnonzero(absent).tolist() == [10, 11, *range(30, 40)]


def test_a_slower_series_stands_until_its_next_sample():
    frame = read(scrapes("fast", 0, 15, 40) + scrapes("slow", 0, 60, 10))
    assert frame.values[1].tolist() == [n // 4 for n in range(40)]


def test_uneven_rows_and_sparse_columns_stay_as_they_stand():
    offsets, sparse = [0, 600, 1200, 1215, 1231, 1245, 1260, 1290], [1, None, None, 2, 3, None, None, 4]
    rows = (f"{T0 + offset},1,{value or ''}\n" for offset, value in zip(offsets, sparse, strict=True))
    frame = read("time,a,b\n" + "".join(rows))
    assert (frame.times - T0).tolist() == offsets
    assert series_of(frame)["b"] == sparse


def test_files_continue_each_other_and_say_nothing_outside_their_range():
    frame = read(
        plain_csv({'a{x="1",y="2"}': [1, 2], "b": [5, 6]}), plain_csv({'a{y="2",x="1"}': [2, 3]}, start=T1)
    )
    assert series_of(frame) == {'a{x="1",y="2"}': [1, 2, 3], "b": [5, 6, None]}
    assert frame.unknown[1].tolist() == [False, False, True]


def test_expressions_that_differ_in_the_order_of_labels_are_one_series():
    first, second = 'rate(a_total{x="1",y="2"}[5m])', 'rate(a_total{y="2", x="1"}[5m])'
    assert series_of(read(plain_csv({first: [1, 2], second: [1, 2]}))) == {first: [1, 2]}


def test_a_coarse_file_is_not_absent_between_the_rows_of_a_fine_one():
    frame = read(plain_csv({"week": [1] * 100}, 600, T0 - 96 * 600), plain_csv({"hour": [2] * 120}, 15))
    assert set(series_of(frame)["week"]) == {1}


def test_panels_with_the_same_legend_stay_apart(tmp_path):
    paths = [tmp_path / f"{panel}-data-2025-03-14 11_00_00.csv" for panel in ("CPU", "Memory")]
    for path, values in zip(paths, ([1, 2], [500, 600]), strict=True):
        path.write_text(plain_csv({"orders": values}))
    assert series_of(read_frame(paths)) == {"CPU: orders": [1, 2], "Memory: orders": [500, 600]}


def test_results_without_a_name_are_not_mixed():
    replies = (json.dumps([{"metric": {"job": "a"}, "values": [[T0, v], [T1, v]]}]) for v in ("1", "9"))
    assert series_of(read("".join(replies))) == {'{job="a"}': [1, 1], '{job="a"} #2': [9, 9]}


def test_datapoints_have_their_value_first():
    reply = [{"target": "a", "datapoints": [[1, T0], [None, T1], [3, T2]]}, {"target": "b", "datapoints": []}]
    assert series_of(read(json.dumps(reply))) == {"a": [1, None, 3]}


def test_a_server_warning_reaches_the_notes():
    result = [{"metric": {}, "values": [[T0, "1"]]}]
    assert (
        "store is down"
        in read(json.dumps({"data": {"result": result}, "warnings": ["store is down"]})).notes[0]
    )


def test_a_native_histogram_becomes_classic_series():
    histogram = {"count": "5", "sum": "9", "buckets": [[0, "1", "2", "3"], [0, "2", "4", "2"]]}
    found = series_of(read(json.dumps([{"metric": {"__name__": "h"}, "histograms": [[T0, histogram]]}])))
    buckets = {f'h_bucket{{le="{le}"}}': [n] for le, n in (("1.0", 0), ("2.0", 3), ("4.0", 5), ("+Inf", 5))}
    assert found == {"h_count": [5], "h_sum": [9], **buckets}


def test_standard_input_is_a_file(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(plain_csv(AB).encode("utf-16"))))
    assert series_of(read_frame(["-"])) == AB
    with pytest.raises(InputError, match="was read already"):
        read_frame(["-"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (f"start,end\n{T1},{T2}\n{T0},{T1}", [(T0, T1), (T1, T2)]),
        ("Outages\nWhy;End time;Start time\ndb;14/03/2025 09:01;12/03/2025 09:00\n", [(T0 - 2 * 86_400, T1)]),
        (f"sep=;\r\nFROM;TO\r\n{T0}000;2025-03-14T10:01:00+01:00\r\n", [(T0, T1)]),
        ("start,end\n", []),
        ("Start date,Start time,End date,End time\n2025-03-14,09:00,2025-03-14,09:01\n", [(T0, T1)]),
        ("date,from,to\n2025-03-14,09:00,09:01\n", [(T0, T1)]),
        ("to,openedAt (UTC),closedAt (CET)\nops,2025-03-14 09:00,2025-03-14 10:01\n", [(T0, T1)]),
        ("start,end\n45730.375,45731.375\n", [(T0, T0 + 86_400)]),
        ("start,end\n2025-03-14,2025-03-14\n", [(T0 - 9 * 3600, T0 + 15 * 3600 - 1)]),
        (json.dumps({"schema": 1, "failures": [{"start": T0, "end": T1}]}), [(T0, T1)]),
    ],
)
def test_intervals_come_in_the_same_dialects(tmp_path, content, expected):
    (tmp_path / "coarse.csv").write_bytes(content.encode("utf-16"))
    assert read_intervals(str(tmp_path / "coarse.csv"), ReadOptions()) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{T0},{T1}\n", "no header start,end"),
        (f"start,end\n{T1},{T0}\n", "line 2: the interval ends before"),
        (f"start,end\n{T0},\n", "line 2"),
        (f"start,end\n{T0},{T1}\nTuesday,Wednesday\n", "line 3: the interval has no start"),
        ("start,end\n01/03/2025 09:00,01/03/2025 10:00\n01/04/2025 09:00,01/04/2025 10:00\n", "--date-order"),
    ],
)
def test_bad_intervals_are_refused(tmp_path, content, message):
    (tmp_path / "coarse.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_intervals(str(tmp_path / "coarse.csv"))
