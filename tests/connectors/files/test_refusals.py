"""Bad files get a sentence: quickly, in little memory, and never a traceback."""

import bz2
import contextlib
import gzip
import json
import os
import random
import subprocess
import sys

import numpy as np
import pytest

from alert_rules.conditions import conditions_of
from alert_rules.rule_files import read_rule_files
from connectors.errors import InputError
from connectors.files import ReadOptions, limits, read_frame
from connectors.files.intervals import intervals_of
from tests.support.files import T0, documents, observe, plain_csv, read

CSV = plain_csv({'a_total{job="x"}': range(100, 112), "b": [0.5] * 12})
REPLY = json.dumps(
    {
        "status": "success",
        "data": {"result": [{"metric": {"__name__": "a"}, "values": [[T0, "1"], [T0 + 9, "2"]]}]},
    }
)
TEXT = "# TYPE h histogram\n" + "".join(
    f'h_bucket{{le="{le}"}} {n * k} {T0 + n * 15 + k}\n'
    for k, le in ((1, "1"), (2, "+Inf"))
    for n in range(8)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (gzip.compress(b" \n"), "is empty"),
        ("time,a\n", "a header and no rows"),
        (f"time,a\n{T0},\n", "holds no samples"),
        (f"{T0},1\n{T0 + 1},2\n", "has no header"),
        (f"time a b\n{T0} 1 2\n{T0 + 1} 2\n{T0 + 2} 1 2\n", "line 3.*spaces do not show which are missing"),
        ("a,b\n1,2\n3,4\n", "no column of times"),
        (f"time,a\n{T0},0,5\n", "line 2: 3 cells stand under a header of 2"),
        (f"time,a,b\n{T0},1\n{T0 + 1},1,2,3\n", "line 3: 4 cells stand under a header of 3"),
        ("time,a\n2025-03-14 09:00,1,2\n2025-03-14 09:01\n", "line 2: 3 cells stand under a header of 2"),
        (f"time,a\n{T0},1\n,2\n{T0 + 9},3\n", "line 3: the row has nothing under 'time'"),
        (
            "time,value\n" + "".join(f"{T0 + n % 12},{n}\n" for n in range(24)),
            "no column that tells their series",
        ),
        (f'time,a\n{T0},"1\n' + f"{T0},1\n" * 9, "line 2: a quote is not closed"),
        (CSV[:-9], "is cut off"),
        (gzip.compress(CSV.encode())[:-20], "is cut off"),
        (CSV.encode("utf-16")[:-1], "is cut off"),
        (REPLY[:-20], "is cut off"),
        (TEXT[:-6], "is cut off"),
        (TEXT[:-12], "is cut off"),
        (TEXT[:-20], "is cut off"),
        (
            '{"status":"error","errorType":"bad_data","error":"parse error"}',
            "saved error reply, 'parse error'",
        ),
        ('{"message":"Unauthorized"}', "saved error reply, 'Unauthorized'"),
        ("HTTP/1.1 502 Bad Gateway\r\n\r\nno upstream", r"saved error reply \(HTTP 502\)"),
        ("upstream connect error", "it begins 'upstream connect error'"),
        ("<!DOCTYPE html><title>Sign in</title>", "web page or XML titled 'Sign in'"),
        ('{"status":"success","data":{"resultType":"matrix","result":[]}}', "holds no samples"),
        ('{"panels":[]}', "JSON without series"),
        ('up{job="a"} 1\n', "one scrape, without timestamps"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        (bytes(range(256)), "no text file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_bad_file_is_refused_in_words(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_path_that_is_no_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="There is no file"):
        read_frame([str(tmp_path / "none.csv")])
    with pytest.raises(InputError, match="is a folder"):
        read_frame([str(tmp_path)])


CAPPED = """
import resource, sys
from alert_rules.rule_files import read_rule_files
from connectors.errors import InputError
from connectors.files import read_frame
resource.setrlimit(resource.RLIMIT_DATA, (400 << 20, 400 << 20))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        (read_rule_files if path.endswith(".yml") else read_frame)([path])
        print("accepted")
    except InputError as error:
        print(error)
"""


def test_files_past_a_limit_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    aliases = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30))
    merges = "a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(60))
    files = {
        "bomb.gz": (gzip.compress(b"0" * 2**20) * 4096, "limit of 512 MiB"),
        "bomb.bz2": (bz2.compress(b"0" * 2**22) * 200, "limit of 512 MiB"),
        "short.csv": (b"time" + b",a" * 20_000 + b"\n1741942800,1" * 20_000, "limit of 100,000,000"),
        "records.json": (
            json.dumps([{"time": T0, n: 1} for n in range(9000)]).encode(),
            "limit of 20,000,000",
        ),
        "lines.csv": (b"time,a" + b"\n" * (limits.MAX_LINES + 1), "limit of 20,000,000 lines"),
        "deep.json": (b"[" * 100_000 + b"]" * 100_000, "nested deeper"),
        "nested.json": (b"[" * 100 + b"]" * 100, "nested deeper"),
        "wide.csv": (b"time" + b",a" * 3_000_000 + b"\n1,1\n", "limit of 200,000 series"),
        "sparse.txt": (
            "".join(f"m{n} 1 {T0 + n * 60}\n" for n in range(11_000)).encode(),
            "limit of 100,000,000",
        ),
        "aliases.yml": (aliases.encode(), "aliases"),
        "merges.yml": (merges.encode(), "aliases"),
        "cycle.yml": (b"groups: &a [*a]", "aliases"),
        "deep.yml": (b"[" * 100_000, "nest"),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *(str(tmp_path / name) for name in files)],
        capture_output=True,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    assert run.returncode == 0, run.stderr
    for line, (_, expected) in zip(run.stdout.splitlines(), files.values(), strict=True):
        assert expected in line


SPLINTERS = [
    *"\",;\t\n{}[]()=#:-+.e%\\'`&*! ",
    "",
    "0",
    "9" * 30,
    "1e999",
    "NaN",
    "null",
    "é",
    "²",
    "٣",
    "\\ud800",
    "time",
    "PM",
    " or ",
    "true",
    "[]",
    "{}",
]


def mutants(text, seed, count):
    chance = random.Random(seed)
    for _ in range(count):
        mutant = text
        for _ in range(chance.randint(1, 4)):
            at, source = chance.randrange(len(mutant) + 1), chance.randrange(len(text))
            piece = chance.choice(SPLINTERS) if chance.random() < 0.8 else text[source : source + 20]
            mutant = mutant[:at] + piece + mutant[at + chance.choice((0, 0, 1, 3, 12)) :]
        yield mutant


ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "200"))
SEEDS = [
    CSV,
    REPLY,
    TEXT,
    'Title\nSeries;Time;Value\n"a{b=""c""}";14.03.2025 09:00;1,5 ms\n'
    "d;3/14/25 9:01 PM CET;2.000,5 s\nd;45730.4;1m3s\n",
    f'[{{"time": "2025-03-14T09:00:00+01:00", "host": "a", "v": 1}},'
    f'{{"time": {T0}, "host": "b", "v": "2%"}}]',
    f"Time,orders - p99,Time,rate(x[1m])\n{T0},1,{T0},3\n{T0 + 5},2,,\nTime,c\n{T0},5\n",
    f"name,{T0},{T0 + 1},{T0 + 2}\na,1,2,3\nb,4,5,6\n",
    f"metric,a,a,b\nhost,x,y,\ntime,,,\n{T0},1,2,3\n{T0 + 5},1,2,3\n\nB\ntime,,,\n{T0},4,5,6\n",
    "date,time,tz,tags,unit,value\n"
    + "2025-03-14 00:00,9時00分,CET,a:b,ms,1\n14.3.25,9:01,Etc/UTC,{'a': 1},s,2\n",
    f"# time a b\n2025-03-14 09:00 1 2\n{T0 + 60} 3 4\n",
    json.dumps({"x": [{"tags": {"a": "b"}, "columns": ["time", "v"], "values": [[T0, 1]]}, {"v": {T0: 1}}]}),
    json.dumps(
        [{"fields": [{"type": kind, "name": kind, "values": [T0]} for kind in ("time", "string", "number")]}]
    ),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_a_mutated_file_gives_a_sound_frame_or_a_sentence(seed):
    accepted = 0
    for mutant in mutants(SEEDS[seed], seed, ROUNDS):
        with contextlib.suppress(InputError):
            frame = observe(mutant).frame
            assert (np.diff(frame.times) > 0).all(), mutant
            assert not np.isinf(frame.values).any(), mutant
            assert len(frame.row_of) == len(frame.signals), mutant
            accepted += 1
    assert 0 < accepted < ROUNDS


def test_mutated_intervals_are_ordered_or_refused():
    for mutant in mutants(f"start,end\n{T0},2025-03-15 10:00\n14/03/2025 09:00,{T0 + 5}\n", 0, ROUNDS):
        with contextlib.suppress(InputError):
            assert all(start <= end for start, end in intervals_of(*documents(mutant), ReadOptions()))


RULE = (
    'sum by (job) (rate(a_total{job=~"x|y"}[5m] offset 1m)) / on() group_left max(b) > 2 * 3 and -b < bool 1'
)


@pytest.mark.filterwarnings("error")
def test_mutated_promql_gives_conditions_and_symptoms_or_a_sentence():
    for mutant in mutants(RULE, 0, ROUNDS):
        assert all(condition.left for condition in conditions_of(mutant))
        with contextlib.suppress(InputError):
            assert observe(CSV, alert=mutant).symptoms


def test_a_mutated_rule_file_gives_rules_or_a_sentence(tmp_path):
    text = f"groups:\n- name: a\n  rules:\n  - &r\n    alert: A\n    expr: '{RULE}'\n    for: 5m\n"
    text += "  - {<<: *r, labels: {a: b}}\n"
    for mutant in mutants(text, 0, ROUNDS):
        (tmp_path / "rules.yml").write_text(mutant, encoding="utf-8")
        with contextlib.suppress(InputError):
            assert all(
                isinstance(rule.expr, str) for rule in read_rule_files([tmp_path / "rules.yml"]).alerting
            )


def test_help_and_settings_do_without_the_libraries_that_read_tables():
    script = (
        "import sys, plugin.cli.main, plugin.config.loading, connectors.files.frames;"
        "print(*{'pandas', 'dateparser'} & sys.modules.keys())"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split() == []
    )
