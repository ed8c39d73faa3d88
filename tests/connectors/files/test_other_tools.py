"""One table, as other tools write it. Where the tool is at hand (pandas), it writes the file."""

import bz2
import gzip
import io
import json
import random
import zipfile

import pandas as pd
import pytest

from connectors.errors import InputError
from tests.support.files import T0, observe, read, series_of

TIMES = [T0 + 60 * n for n in range(12)]
VALUES = {
    (metric, service): [base + n % 3 for n in range(12)]
    for metric, service, base in (
        ("cpu", "db", 10),
        ("cpu", "web", 20),
        ("errors", "db", 30),
        ("errors", "web", 40),
    )
}
WIDE = pd.DataFrame(VALUES, pd.to_datetime(TIMES, unit="s").rename("time")).rename_axis(
    columns=["metric", "service"]
)
FLAT = WIDE.set_axis([f'{metric}{{service="{service}"}}' for metric, service in VALUES], axis=1)
TIDY = WIDE.stack("service").reset_index()
SAMPLES = [(*key, time, value) for key, own in VALUES.items() for time, value in zip(TIMES, own, strict=True)]
ROWS = [
    (time, s, VALUES["cpu", s][n], VALUES["errors", s][n])
    for n, time in enumerate(TIMES)
    for s in ("db", "web")
]


def lines(header, pattern, rows=SAMPLES):
    return header + "".join(pattern.format(*row) + "\n" for row in rows)


def headed_by(pattern):
    return WIDE.set_axis([pattern.format(*key) for key in VALUES], axis=1).to_csv()


def zipped(**members):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as writer:
        for name, text in members.items():
            writer.writestr(name, text)
    return archive.getvalue()


def fields(*columns):
    return [{"name": name, "type": kind, "values": list(values)} for name, kind, values in columns]


FORMS = {
    "levels": WIDE.to_csv(),
    "one named level": WIDE.rename_axis(columns=[None, "service"]).to_csv(),
    "levels without names": WIDE.swaplevel(axis=1).rename_axis(columns=[None, None]).to_csv(),
    "levels beside the time": WIDE.reset_index().to_csv(index=False),
    "levels in rows": WIDE.T.to_csv(),
    "merged cells": ",db,,web,\ntime,cpu,errors,cpu,errors\n"
    + WIDE.swaplevel(axis=1).sort_index(axis=1).to_csv(header=False),
    "tuples": headed_by("('{}', '{}')"),
    "dictionaries": headed_by("{{'__name__': '{}', 'service': '{}'}}"),
    "tags": headed_by("avg:{}{{env:prod,service:{}}}"),
    "pairs": headed_by("{};env=prod;service={}"),
    "Windows counters": headed_by("\\\\{1}\\{0}"),
    "titled panels": "".join(f"{m}\n{WIDE[m].to_csv()}\n" for m in ("cpu", "errors")),
    "titled hosts": "".join(f"# {s}\n{WIDE.xs(s, axis=1, level=1).to_csv()}" for s in ("db", "web")),
    "glued files": "".join(FLAT.iloc[:, n : n + 2].to_csv(quoting=2).strip() for n in (0, 2)),
    "aligned by spaces": TIDY.to_string(index=False) + "\n",
    "header as a comment": lines("# time service cpu errors\n", "{} {} {} {}", ROWS),
    "drawn lines": lines("┌─┬─┐\n│ time │ service │ cpu │ errors │\n├─┼─┤\n", "│ {} │ {} │ {} │ {} │", ROWS),
    "frames joined by a label": lines("Time 1,service,cpu,Time 2,errors\n", "{0},{1},{2},{0},{3}", ROWS),
    "ends of buckets": lines("beginTime,endTime,service,cpu,errors\n", "{0}000,{0}999,{1},{2},{3}", ROWS),
    "epochs under any title": lines("service,bucket,cpu,errors\n", "{1},{0},{2},{3}", ROWS),
    "Flux": lines(",result,table,_time,_value,_field,_measurement,service\n", ",,0,{2},{3},gauge,{0},{1}"),
    "query and group": lines("query,group,time,value\n", "avg:{}{{*}} by {{service}},service:{},{},{}"),
    "unused columns": lines("metric_name,service,timestamp,metric_value,error\n", "{},{},{},{},"),
    "labels as JSON": lines("name,labels,time,value\n", '{},"{{""service"": ""{}""}}",{},{}'),
    "Prometheus's table": "".join(
        lines(f'{m}{{service="{s}"}}\n', "{} @{}", zip(own, TIMES, strict=True))
        for (m, s), own in VALUES.items()
    ),
    **{
        f"JSON by {orient}": FLAT.to_json(orient=orient, date_format="iso")
        for orient in ("split", "index", "columns", "table")
    },
    "JSON columns": json.dumps({"time": TIMES, **FLAT.to_dict("list")}),
    "JSON rows": json.dumps([["time", "service", "cpu", "errors"], *ROWS]),
    "nested records": "\n".join(
        json.dumps({"timestamp": t, "tags": {"service": s}, "fields": {"cpu": a, "errors": b}})
        for t, s, a, b in ROWS
    ),
    "InfluxQL": json.dumps(
        [
            {"name": "app", "tags": {"team": s}, "columns": ["time", "cpu", "errors"], "values": own}
            for s in ("db", "web")
            for own in [[(t, a, b) for t, service, a, b in ROWS if service == s]]
        ]
    ),
    "a panel's frames": json.dumps(
        {
            "series": [
                {"fields": fields(("Time", "time", TIMES), (f"{metric} {service}", "number", own))}
                for (metric, service), own in VALUES.items()
            ]
        }
    ),
    "a frame with a column of labels": json.dumps(
        {
            "fields": fields(
                *zip(
                    TIDY.columns, ("time", "string", "number", "number"), zip(*ROWS, strict=True), strict=True
                )
            )
        }
    ),
    "bzip2": bz2.compress(FLAT.to_csv().encode()),
    "gzip twice": gzip.compress(gzip.compress(FLAT.to_csv().encode())),
    "ZIP": zipped(**{"export.csv": FLAT.to_csv(), "__MACOSX/._export.csv": "x"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values_under_the_same_components(form):
    frame = observe(FORMS[form]).frame
    found = [(signal.name, signal.component) for signal in frame.signals]
    assert len(found) == len(VALUES)
    assert dict(zip(found, frame.values.tolist(), strict=True)) == VALUES
    assert (frame.times.tolist(), frame.notes) == (TIMES, ())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"xl/workbook.xml": "", "a": ""}, "save the sheet as CSV"),
        ({"a": "", "b": ""}, "name the files in it"),
    ],
)
def test_other_archives_are_named(members, message):
    with pytest.raises(InputError, match=message):
        read(zipped(**members))


@pytest.mark.parametrize("stagger", [0, 1])
@pytest.mark.parametrize(
    "keys", [("1", "2", "3"), ("all", "0", "1"), ("1.2", "1.10", "1.2.3"), ("p", "q", "r")]
)
def test_any_column_that_tells_series_apart_is_a_label(keys, stagger):
    rows = [(time + stagger * n, key, n + time % 7 / 8) for time in TIMES for n, key in enumerate(keys)]
    found = series_of(read(lines("time,host,part,v\n", "{},a,{},{}", rows)))
    assert found == {
        f'v{{host="a",part="{key}"}}': [n + time % 7 / 8 for time in TIMES] for n, key in enumerate(keys)
    }


def test_a_column_of_units_converts_its_values():
    text = f"time,metric,value,unit\n{T0},a,900,ms\n{T0 + 1},a,1.5,Seconds\n{T0},b,2,KiB\n{T0 + 1},b,,\n"
    assert series_of(read(text)) == {"a": [0.9, 1.5], "b": [2048, None]}


@pytest.mark.parametrize(
    ("statistics", "expected"),
    [
        ({"Average": 250}, {"ReadLatency": [0.25, 0.25]}),
        ({"Sum": 9, "Maximum": 500}, {"ReadLatency_Sum": [0.009] * 2, "ReadLatency_Maximum": [0.5] * 2}),
    ],
)
def test_a_statistic_is_named_after_the_metric_of_its_reply(statistics, expected):
    points = [{"Timestamp": f"2025-03-14T09:0{n}:00Z", **statistics, "Unit": "Milliseconds"} for n in (1, 0)]
    found = series_of(read(json.dumps({"Label": "ReadLatency", "Datapoints": points})))
    assert found == {name: pytest.approx(values) for name, values in expected.items()}


def test_series_without_a_name_are_never_averaged():
    with pytest.raises(InputError, match="no column that tells their series apart"):
        read(lines("time,cpu\n", "{0},{2}", ROWS))
    printed = "".join(lines('{job="a"} =>\n', "{} @[{}]", [(value, T0), (value, T0 + 9)]) for value in (1, 5))
    assert series_of(read(printed)) == {'{job="a"}': [1, 1], '{job="a"} #2': [5, 5]}


def test_a_failed_query_beside_others_is_noted():
    answered = {"frames": [{"fields": fields(("Time", "time", [T0]), ("a", "number", [1]))}]}
    frame = read(json.dumps({"results": {"A": answered, "B": {"error": "timeout"}}}))
    assert series_of(frame) == {"a": [1]}
    assert "'timeout'" in frame.notes[0]


@pytest.mark.parametrize("seed", range(5))
def test_several_labels_of_staggered_targets_are_told_from_counts(seed):
    chance = random.Random(seed)
    phases = {(code, queue): chance.randrange(30) for code in (200, 500) for queue in ("mail", "sms")}
    rows = [
        (T0 + 30 * n + phase, *key, chance.randrange(3), 1 + (n > 40))
        for n in range(60)
        for key, phase in phases.items()
    ]
    frame = read(lines("time,code,queue,errors,replicas\n", "{},{},{},{},{}", sorted(rows)))
    assert set(frame.row_of) == {
        f'{name}{{code="{code}",queue="{queue}"}}'
        for code, queue in phases
        for name in ("errors", "replicas")
    }
