"""Our files, a user's files, and the manual that is made from them."""

import re
from pathlib import Path
from typing import get_args

import pytest

from connectors.errors import InputError
from connectors.frame import Signal
from connectors.meaning import KIND_OF_TOPIC, Kind
from plugin.catalog import load, loading, schema
from plugin.catalog.metric_types import kind_of
from plugin.config import Settings
from plugin.signals.prometheus.watcher import Watcher
from tests.support.golden import assert_golden

MANUAL = Path(__file__).parents[3] / "docs/exporters.md"
MARK = "<!-- The rest is generated from the catalogue. -->\n"


@pytest.fixture(scope="module")
def books():
    """Our files, read as strictly as a user's."""
    return {Path(book.name).stem: book for book in loading.read_user_files([str(loading.FOLDER)])}


def own(tmp_path, *texts):
    paths = [tmp_path / f"{at}.yml" for at in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding="utf-8")
    return load(paths)


def test_every_name_and_prefix_of_our_files_leads_to_its_file(books):
    for stem, book in books.items():
        assert all((book.header.title, book.header.checked_against)), stem
        names = [name for key in book.metrics for name in loading.names_in(key) if "*" not in name]
        for name in (*names, *(f"{prefix}quux" for prefix in book.header.prefixes)):
            assert getattr(load().known(name), "source", None) == stem, name


def test_a_core_metric_says_what_it_measures(books):
    for book in books.values():
        for name in (
            name for key, entry in book.metrics.items() if entry.core for name in loading.names_in(key)
        ):
            entry = load().entry(name.replace("*", "x"))
            assert entry.topic or entry.kind not in (None, "bookkeeping") or entry.when, name


def test_a_users_entry_wins_and_keeps_what_it_does_not_say(tmp_path):
    catalog = own(
        tmp_path,
        "metrics:\n  pg_locks_count: {next_step: Ask the DBA.}\n  redis_evicted_*: {kind: bookkeeping}\n"
        "  spool: {topic: disk}",
        "metrics:\n  spool: {topic: backlog, unit: ms, type: counter, name: }",
    )
    locks = catalog.meaning(Signal("a", "pg_locks_count", {"mode": "accessexclusivelock"}))
    assert (locks.topic, locks.next_step) == ("locks", "Ask the DBA.")
    evictions = catalog.meaning(Signal("b", "redis_evicted_keys_total", derivation="rate"))
    assert (evictions.kind, evictions.next_step, evictions.source) == (
        "bookkeeping",
        "",
        str(tmp_path / "0.yml"),
    )
    spool = catalog.meaning(Signal("c", "spool"))
    assert (spool.kind, spool.topic, spool.unit, spool.worse) == ("saturation", "backlog", "milliseconds", 1)
    assert (kind_of("spool", catalog=catalog), kind_of("spool")) == ("counter", "gauge")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "metrics: {a: {worse: higher}}",
            "metrics.a.worse: it should be 'up', 'down' or 'either', not 'higher'",
        ),
        ("metrics: {a: {knd: errors}}", "metrics.a.knd: there is no such key"),
        (
            "metrics: {a: {kind: errors, topic: locks}}",
            "metrics.a: the topic locks belongs to the kind saturation",
        ),
        ("metrics: {a: {unit: furlongs}}", "metrics.a.unit: 'furlongs' is not a unit"),
        ("metrics: {a: {when: [{labels: {b: '('}}]}}", "metrics.a.when.0.labels.b: '(' is not a regular"),
        ("metrics: {a: {when: [{name: b}]}}", "metrics.a.when.0.labels: this key is required"),
        ("metrics: {a: {select: b}}", "metrics.a.select: 'b' is not a label matcher"),
        ("metrics: {a: errors}", "metrics.a: it must be a mapping"),
        ('metrics:\n  a{b="c"}: {kind: errors}', "it is a selector"),
        ("metrics:\n  a{b: {kind: errors}", "braces must close"),
        ("metrics:\n  a" + "{b,c}" * 40 + ": {kind: errors}", "more than 1,000 names"),
        ("metrics:\n  a: {}\n  a: {}", "line 3, repeats the key 'a'"),
        ("format: 2", "format: it should be 1"),
        ("- a", "is no catalogue file"),
    ],
)
def test_a_bad_entry_is_refused_with_its_file_key_and_reason(tmp_path, text, said):
    with pytest.raises(InputError) as refusal:
        own(tmp_path, text)
    assert str(tmp_path / "0.yml") in str(refusal.value)
    assert said in str(refusal.value)


def test_a_missing_file_and_an_empty_folder_are_refused(tmp_path):
    for path in (tmp_path / "none.yml", tmp_path):
        with pytest.raises(InputError, match=re.escape(str(path))):
            load([path])


def test_the_service_refuses_a_bad_file_before_it_asks_a_server(tmp_path):
    (tmp_path / "own.yml").write_text("metrics: {a: {kind: trouble}}")
    with pytest.raises(InputError, match=r"metrics\.a\.kind"):
        Watcher(None, Settings(signals={"catalog": [str(tmp_path)]}))


def test_the_manuals_examples_work(tmp_path):
    catalog = own(tmp_path, *re.findall(r"(?s)```yaml catalog\n(.*?)```", MANUAL.read_text(encoding="utf-8")))
    topics = [
        catalog.meaning(Signal("", name, labels)).topic
        for name, labels in (("mail_spool_files", {}), ("beanstalkd_tube_jobs", {"state": "ready"}))
    ]
    assert topics == ["backlog", "backlog"]
    assert catalog.entry("beanstalkd_tube_jobs").queue == ("tube",)
    assert catalog.entry("beanstalkd_binlog_index").kind == "bookkeeping"


def keys_table(model):
    model.model_rebuild()
    rows = (
        f"| `{key}` | {' '.join(field.description.split())} |" for key, field in model.model_fields.items()
    )
    return "\n".join(("| Key | Meaning |", "|---|---|", *rows))


def exporter_row(stem, book):
    senses = [sense for entry in book.metrics.values() for sense in (entry, *entry.when)]
    shown = {sense.topic or sense.kind for sense in senses} - {None, "bookkeeping", "unknown"}
    knows = ", ".join(what for what in (*KIND_OF_TOPIC, *get_args(Kind)) if what in shown)
    return f"| `{stem}` | {book.header.title} | {knows} | {'; '.join(book.header.checked_against)} |"


def test_the_manual_lists_todays_keys_kinds_and_exporters(books):
    kinds = (
        f"| `{kind}` | {', '.join(f'`{topic}`' for topic, its in KIND_OF_TOPIC.items() if its == kind)} |"
        for kind in get_args(Kind)
    )
    subjects = ", ".join(f"`{name}`" for name in get_args(schema.SubjectType))
    parts = (
        "## Kinds and topics",
        "\n".join(("| Kind | Topics |", "|---|---|", *kinds)),
        "`in_flight` is what waiting requests occupy, such as threads. A limit or a setting has the kind "
        "`change`. `bookkeeping` is for metrics that say nothing about health.",
        "## The keys of a file",
        keys_table(schema.File),
        "## The keys of an entry",
        keys_table(schema.Entry),
        f"A subject's type is one of {subjects}.",
        "## The keys of a limit",
        keys_table(schema.Limit),
        "## Known exporters",
        "\n".join(
            (
                "| File | Describes | Covers | Checked against |",
                "|---|---|---|---|",
                *(exporter_row(*pair) for pair in books.items()),
            )
        ),
    )
    written = MANUAL.read_text(encoding="utf-8").partition(MARK)[0]
    assert_golden(f"{written}{MARK}\n" + "\n\n".join(parts) + "\n", MANUAL)
