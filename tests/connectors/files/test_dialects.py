"""One table, written in every dialect at once, must read as the clean one does."""

import csv
import gzip
import io
import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.files import T0, read

ZURICH = ZoneInfo("Europe/Zurich")
LABELS = [("latency_seconds", "gateway"), ("latency_seconds", "zürich-db"), ("memory_bytes", 'a,b;"c"')]
IDS = [f'{name}{{service={json.dumps(service, ensure_ascii=False)},zone="a"}}' for name, service in LABELS]
TIMES = T0 + 1800 * np.arange(12)


def local(pattern):
    return lambda time: datetime.fromtimestamp(time, ZURICH).strftime(pattern)


CLOCKS = [
    str,
    lambda time: f"{time}.000",
    lambda time: f"{time}000",
    lambda time: f"{time}000000000",
    lambda time: datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.000000000Z"),
    *map(local, ["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%d/%m/%y %H:%M:%S"]),
    *map(local, ["%m/%d/%Y, %I:%M:%S %p", "%b %d, %Y %I:%M %p", "%a %d %B %Y %H:%M:%S %Z", "%Y/%m/%d %H:%M"]),
]
NUMBERS = [
    lambda value: f"{value:.2f}",
    lambda value: f"{value:,.2f}",
    lambda value: f"{value:.10e}",
    lambda value: f"{value:.2f}".replace(".", ","),
    lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda value: f"{value:,.2f}".translate(str.maketrans(",.", "\u202f,")),
    lambda value: f"{value:,.2f}".replace(",", "'"),
    lambda value: f"{value * 1000:.0f} ms" if abs(value) < 600 else f"{value / 60:.8f} mins",
]


def values_of(seed):
    random = np.random.default_rng(seed)
    values = np.round(random.normal(size=(3, len(TIMES))) * [[1], [1e3], [1e7]], 2)
    values[random.integers(3), random.integers(len(TIMES))] = np.nan
    return values


def wide(title, times, cells):
    return [title, *IDS], [list(row) for row in zip(times, *cells, strict=True)]


def time_last(title, times, cells):
    return [*IDS, title], [list(row) for row in zip(*cells, times, strict=True)]


def long(title, times, cells):
    rows = [
        [id_, time, cell]
        for id_, own in zip(IDS, cells, strict=True)
        for time, cell in zip(times, own, strict=True)
    ]
    return ["Series", title, "Value"], rows


def long_with_labels(title, times, cells):
    rows = [
        [time, *label, "a", cell]
        for label, own in zip(LABELS, cells, strict=True)
        for time, cell in zip(times, own, strict=True)
    ]
    return [title, "metric", "service", "zone", "value"], rows


def assert_reads_as(frame, values):
    assert frame.times.tolist() == TIMES.tolist()
    assert sorted(frame.row_of) == sorted(IDS)
    np.testing.assert_allclose(frame.values[[frame.row_of[id_] for id_ in IDS]], values, atol=1e-5)
    assert frame.notes == ()


@settings(max_examples=250)
@given(st.data(), st.integers(0, 1000), st.randoms(use_true_random=False))
def test_any_dialect_reads_as_the_clean_table(data, seed, random):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    values, clock, number = values_of(seed), one_of(*CLOCKS), one_of(*NUMBERS)
    null = one_of("", "null", "NaN", "N/A", "-", "#DIV/0!")
    cells = [[null if np.isnan(value) else number(value) for value in row] for row in values]
    title = one_of("timestamp", "Time", "TIME", " Date/Time ", "Zeitstempel", "@timestamp", "时间")
    header, rows = one_of(wide, time_last, long, long_with_labels)(
        title, list(map(clock, TIMES.tolist())), cells
    )
    rows += rows[: one_of(0, 2)]
    one_of(len, list.reverse, random.shuffle)(rows)
    rows.insert(5, one_of([], [""] * len(header), header))
    margin = one_of([], [""])
    table = [
        *one_of([], [["Checkout, last week"], []], [["Exported", "2025-03-15"], ["By", "ops"]]),
        header,
        *rows,
    ]
    delimiter, text = one_of(",", ";", "\t", "|"), io.StringIO()
    text.write(one_of("", f"sep={delimiter}\n"))
    csv.writer(
        text,
        delimiter=delimiter,
        lineterminator=one_of("\n", "\r\n", "\r"),
        quoting=one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(margin + row + margin for row in table)
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]
    encodings += ["cp1252"] * (max(text.getvalue()) <= "ÿ")
    content = one_of(bytes, gzip.compress)(text.getvalue().encode(one_of(*encodings)))

    assert_reads_as(read(content, zone=ZURICH), values)


def samples_of(values):
    return [
        [(time, value) for time, value in zip(TIMES.tolist(), row.tolist(), strict=True) if value == value]
        for row in values
    ]


def matrix(values):
    return [
        {
            "metric": {"zone": "a", "__name__": name, "service": service},
            "values": [[t, str(v)] for t, v in samples],
        }
        for (name, service), samples in zip(LABELS, samples_of(values), strict=True)
    ]


def reply(result):
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


def lines(pattern, values):
    pairs = zip(IDS, samples_of(values), strict=True)
    return "".join(pattern.format(id=id_, t=t, v=v) for id_, samples in pairs for t, v in samples)


def grafana_frames(values):
    frames = [
        {
            "schema": {
                "fields": [
                    {"name": "Time", "type": "time"},
                    {"name": "Value", "type": "number", "labels": one["metric"]},
                ]
            },
            "data": {"values": [[t * 1000 for t, _ in one["values"]], [float(v) for _, v in one["values"]]]},
        }
        for one in matrix(values)
    ]
    return json.dumps({"results": {"A": {"frames": frames}}})


def victoria_export(values):
    return "\n".join(
        json.dumps(
            {
                "metric": one["metric"],
                "values": [float(v) for _, v in one["values"]],
                "timestamps": [t * 1000 for t, _ in one["values"]],
            }
        )
        for one in matrix(values)
    )


def promtool_text(values):
    pairs = zip(IDS, samples_of(values), strict=True)
    return "".join(f"{id_} =>\n" + "".join(f"{v} @[{t}]\n" for t, v in samples) for id_, samples in pairs)


def records(values):
    return json.dumps(
        [
            {"time": t, **dict(zip(IDS, row, strict=True))}
            for t, row in zip(TIMES.tolist(), values.T.tolist(), strict=True)
        ]
    )


FORMS = [
    lambda values: reply(matrix(values)),
    lambda values: "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n" + reply(matrix(values)),
    lambda values: "\n".join(reply([one]) for one in matrix(values)),
    lambda values: "```json\n" + json.dumps(matrix(values), indent=2) + "\n```\n",
    lambda values: "# TYPE memory_bytes gauge\n" + lines("{id} {v} {t}\n", values) + "# EOF\n",
    lambda values: lines('{id} {v} {t}.0 # {{trace_id="a}}"}} 1 2\n', values),
    lambda values: "# HELP memory_bytes Size, in bytes.\n" + lines("{id}  {v}\t{t}000\n\n", values),
    grafana_frames,
    victoria_export,
    promtool_text,
    records,
]


@settings(max_examples=120)
@given(st.sampled_from(FORMS), st.integers(0, 1000), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_other_form_reads_as_the_clean_table(form, seed, encoding):
    values = values_of(seed)
    assert_reads_as(read(form(values).encode(encoding)), values)
