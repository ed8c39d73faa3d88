from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from connectors.errors import InputError
from tests.support.files import T0, read, series_of

ZURICH = ZoneInfo("Europe/Zurich")


def column(*cells, title="x", delimiter="\t", **options):
    rows = "".join(f"{T0 + n}{delimiter}{cell}\n" for n, cell in enumerate(cells))
    return series_of(read(f"time{delimiter}{title}\n{rows}", **options))[title]


def times(*cells, title="time", **options):
    rows = "".join(f"{cell}\t{n}\n" for n, cell in enumerate(cells))
    return (read(f"{title}\tx\n{rows}", **options).times - T0).tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["950 ms", "1.5 s", "20 µs", "2 mins", "1.5 hours", "0"], [0.95, 1.5, 2e-5, 120, 5400, 0]),
        (["1m30s", "00:01:05", "5m", "2s"], [90, 65, 300, 2]),
        (["512 B", "1.5 KiB", "2 MB", "1 GiB"], [512, 1536, 2e6, 2**30]),
        (["999", "1.5 K", "2 Mil", "3 Bil"], [999, 1500, 2e6, 3e9]),
        (["900 req/s", "1.2K req/s", "2B req/s"], [900, 1200, 2e9]),
        (["120 ops/m", "3 ops/s"], [2, 3]),
        (["800 kb/s", "1.5 Mb/s"], [8e5, 1.5e6]),
        (["500 mB/s", "2 B/s"], [0.5, 2]),
        (["01m:05s", "01h:00m:01s"], [65, 3601]),
        (["250m", "2"], [0.25, 2]),
        (["128Mi", "1Gi"], [2**27, 2**30]),
        (["45%", "0,5 %"], [0.45, 0.005]),
        (["12.51 °C", "−3 °C", "NaN °C"], [12.51, -3, None]),
        (["$1.5K", "-$20", "(30)", "40-"], [1500, -20, -30, -40]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["０．５", "'7", "1,5E+03".replace(",", ".")], [0.5, 7, 1500]),
        (["TRUE", "false", "No data"], [1, 0, None]),
    ],
)
def test_values_come_out_in_base_units(cells, expected):
    assert column(*cells) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("title", "cells", "expected"),
    [("cpu_percent", ["45%", "3"], [45, 3]), ("latency_ms", ["950 ms", "1.5 s", "7"], [950, 1500, 7])],
)
def test_a_unit_in_the_name_is_kept(title, cells, expected):
    assert column(*cells, title=title) == pytest.approx(expected)


def test_another_column_settles_the_decimal_mark():
    assert series_of(read(f"time;a;b\n{T0};1.234;0,5\n")) == {"a": [1234], "b": [0.5]}
    assert series_of(read(f"time;a;b\n{T0};1.234;0.5\n")) == {"a": [1.234], "b": [0.5]}


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_an_open_decimal_mark_is_asked_for(cell, point, comma):
    with pytest.raises(InputError, match=r"line 3.*--decimal point.*--decimal comma"):
        column("7", cell, delimiter=";")
    assert column(cell, delimiter=";", decimal="point") == [point]
    assert column(cell, delimiter=";", decimal="comma") == [comma]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "about 3"], "line 4: 'x' has 'about 3', which is no number"),
        (["0.5", "0,5"], "one decimal mark"),
        (["5 ms", "5 MiB"], "do not convert"),
        (["45%", "45"], "do not convert"),
        (["5 ms", "7"], "do not convert"),
    ],
)
def test_a_value_that_could_be_misread_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        column(*cells)


def test_infinity_is_unknown_and_null_is_absent():
    frame = read(f"time,a,b\n{T0},+Inf,1\n{T0 + 1},null,1\n{T0 + 2},,\n{T0 + 3},1,1\n")
    assert np.isnan(frame.values[0, :3]).all()
    assert frame.unknown.tolist() == [[True, False, True, False], [False, False, True, False]]


@pytest.mark.parametrize(
    "cell",
    [
        "1741942800000000",
        "1.7419428e9",
        "1,741,942,800",
        "45730.375",
        "20250314090000",
        "20250314T090000Z",
        "2025-03-14 10:00:00 +0100 CET",
        "2025-03-14 09:00:00.000 UTC",
        "2025-03-14T10:00:00+01:00[Europe/Zurich]",
        "2025-03-14 04:00:00 EST",
        "2025-03-14 09.00.00",
        "Fri Mar 14 09:00:00 UTC 2025",
        "Fri Mar 14 2025 14:30:00 GMT+0530 (India Standard Time)",
        "Fri, 14 Mar 2025 09:00:00 GMT",
        "14/Mar/2025:09:00:00 +0000",
        "14-Mar-25 9:00",
        "March 14th 2025, 9:00:00 a.m.",
        "Mar 14, 2025 @ 09:00:00.000",
        "14. März 2025 09:00",
        "3/14/2025 9:00:00\u202fAM",
        "3/14/2025 9 AM",
        "2025年3月14日 09:00",
        "2025年3月14日 9時0分",
        "2025. 3. 14. 오전 9:00:00",
        "2025/3/14 下午6:00 JST",
        "14.3.2025 klo 9.00.00",
        "2025-03-14 09 h 00",
        "ven. 14 mars 2025 09:00",
        "14 марта 2025 г., 09:00",
        "14 de marzo de 2025 9:00",
        "Fr., 14.03.2025 09:00",
        "14-MAR-25 09.00.00.000000 AM",
        "20250314_090000",
        "/Date(1741942800000)/",
        "2025-03-14 10:00:00 Europe/Zurich",
        "2025-03-14T05:00[America/New_York]",
        "2025-03-14 10:00 (CET)",
        "2025-03-14 10:00 (UTC+01:00)",
    ],
)
def test_spellings_of_one_moment(cell):
    assert times(cell) == [0]


def test_fractions_and_the_twelve_hour_clock():
    assert times("1741942800.25", "2025-03-14 09:00:00,5") == [0.25, 0.5]
    assert times("3/14/2025 12:00 AM", "3/14/2025 12:00 PM") == [-9 * 3600, 3 * 3600]


@pytest.mark.parametrize(
    "title",
    ["Time (UTC+1)", "Time [Europe/Zurich]", "time_cet", "Time +0100", "Time (GMT+01:00) Amsterdam, Bern"],
)
def test_a_zone_in_the_header_wins(title):
    assert times("2025-03-14 10:00", title=title, zone=ZoneInfo("Asia/Tokyo")) == [0]


@pytest.mark.parametrize(
    ("zone", "clock"),
    [
        ("(Romance Standard Time)(-60)", "10:00"),
        ("(Pacific Daylight Time)(420)", "02:00"),
        ("(UTC)(0)", "09:00"),
    ],
)
def test_performance_monitor_gives_its_offset_and_writes_the_month_first(zone, clock):
    assert times(f"03/04/2025 {clock}:00.000", title=f"(PDH-TSV 4.0) {zone}") == [-10 * 86_400]


def test_whole_spreadsheet_days_are_told_from_seconds_by_their_header():
    assert times("45730", "45731", title="Date") == [-9 * 3600, 15 * 3600]
    assert times("45730", "45731", title="elapsed") == [45730 - T0, 45731 - T0]


def test_spreadsheet_days_with_few_digits_fall_on_their_minutes():
    assert times(*(f"{45730.375 + n / 1440:.4f}" for n in range(9))) == [60 * n for n in range(9)]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Date,Time", "2025-03-14 00:00:00,09:0{n}"),
        ("date,time", "20250314,09:0{n}"),
        ("date,hour,minute", "20250314,9,{n}"),
        ("date,timestamp", "2025-03-14,{epoch}"),
        ("datetime,timestamp", "2025-03-14 10:0{n},{epoch}"),
        ("Time,Time (UTC)", "2025-03-14 10:0{n},2025-03-14 09:0{n}"),
        ("time,timezone", "2025-03-14 10:0{n},Europe/Zurich"),
        ("export_date,period", "2025-03-20,2025-03-14 09:0{n}"),
        ("year,month,day,hour,minute", "2025,3,14,9,{n}"),
    ],
)
def test_several_columns_spell_one_time(titles, cells):
    frame = read(f"{titles},x\n" + "".join(f"{cells.format(n=n, epoch=T0 + 60 * n)},{n}\n" for n in range(3)))
    assert ((frame.times - T0).tolist(), series_of(frame)) == ([0, 60, 120], {"x": [0, 1, 2]})


def test_a_date_of_digits_is_no_epoch_though_all_cells_are_numbers():
    assert (read("date,hour,x\n20250314,9,1\n20250315,9,2\n").times - T0).tolist() == [0, 86_400]


def test_the_whole_column_decides_day_and_month():
    day = 86_400
    assert times("12/03/2025 09:00", "13/03/2025 09:00") == [-2 * day, -day]
    assert times("03/12/2025 09:00", "03/13/2025 09:00") == [-2 * day, -day]
    assert times("03/10/2025 09:00", "03/11/2025 09:00") == [-4 * day, -3 * day]
    assert times("10.03.2025 09:00") == [-4 * day]


def test_one_open_date_is_asked_for():
    with pytest.raises(InputError, match=r"may be 2025-03-10 or 2025-10-03; add --date-order"):
        times("10/03/2025 09:00", "10/03/2025 09:01")
    assert times("10/03/2025 09:00", date_order="day-first") == [-4 * 86_400]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/03/2025 09:00", "03/14/2025 09:00"], {}, "another order"),
        (["13/03/2025 09:00"], {"date_order": "month-first"}, "correct --date-order"),
        (["2025-03-14 09:00 IST"], {}, "--timezone"),
        (["2025-03-30 02:30"], {"zone": ZURICH}, "skipped it"),
        (["1.74194E+12", "1.74194E+12"], {}, "rounded"),
        (["1741942800", "17419", "1741942860"], {}, "line 3: '17419' is not a time"),
        (["2025-03-14 09:00", "2025-13-45 09:00", "2025-03-14 09:02"], {}, "line 3.* is not a time"),
        (["09:00", "09:01"], {}, "without a date"),
        (["03/14 09:00", "03/14 09:01"], {}, "line 2: '03/14 09:00' under 'time' is not a whole date"),
        (["2025-03-14 09:00 (Romance Standard Time)"], {}, "--timezone"),
        (["2025-03-14 09:00"], {"title": "Time (CST)"}, "--timezone"),
        (["2025-03-14"] * 20, {}, "lack the time of day"),
        (["1.74194e9"] * 10 + ["1.74195e9"] * 10, {}, "were rounded"),
        ([f"2025-03-14 {hour:02}:00" for hour in (10, 11, 12, 1, 2)], {}, "line 5.*without AM or PM"),
    ],
)
def test_a_time_that_could_be_misread_is_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **options)


def local_night(first, step):
    moments = range(first, first + 5 * 3600, step)
    return list(moments), [f"{datetime.fromtimestamp(t, ZURICH):%Y-%m-%d %H:%M},{t}\n" for t in moments]


AUTUMN, SPRING = 1_761_433_200, 1_743_289_200


@pytest.mark.parametrize("arrange", [list, reversed, sorted])
@pytest.mark.parametrize(("first", "step"), [(AUTUMN, 600), (AUTUMN, 3600), (SPRING, 600)])
def test_a_change_of_daylight_saving_time_keeps_every_row_in_place(first, step, arrange):
    moments, rows = local_night(first, step)
    frame = read("time,x\n" + "".join(arrange(rows)), zone=ZURICH)
    assert frame.times.tolist() == frame.values[0].tolist() == moments


@pytest.mark.parametrize("arrange", [list, reversed, sorted])
def test_an_hour_that_comes_twice_asks_for_the_zone(arrange):
    with pytest.raises(InputError, match=r"twice through the hour from 2025-10-26 02:00.*--timezone"):
        read("time,x\n" + "".join(arrange(local_night(AUTUMN, 600)[1])))
