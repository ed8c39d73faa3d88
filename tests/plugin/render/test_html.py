import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from plugin.render.incident.page import render_page
from plugin.system.model import Change
from plugin.workflows.analyze.report import Report, Trace
from tests.plugin.render.page_reports import START, TIMES, chain_report, diagnosed_report, edges
from tests.support.browser import PHONE, chromium, fits, tab
from tests.support.golden import assert_golden

# Pixels of the first plot that have one of the page's colours.
COUNT_PIXELS = """name => {
  const probe = new OffscreenCanvas(1, 1).getContext("2d");
  probe.fillStyle = getComputedStyle(document.documentElement).getPropertyValue(name);
  probe.fillRect(0, 0, 1, 1);
  const wanted = probe.getImageData(0, 0, 1, 1).data;
  const canvas = document.querySelector("#suspects canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4)
    count += data[i + 3] > 100 && [0, 1, 2].every((c) => Math.abs(data[i + c] - wanted[c]) < 12);
  return count;
}"""
ARROWS_TOUCH_THEIR_BOXES = """() => [...document.querySelectorAll("[data-boxes]")].map((arrow) => {
  const ids = JSON.parse(arrow.dataset.boxes), shaft = arrow.querySelector(".shaft");
  return [[ids[0], 0], [ids.at(-1), shaft.getTotalLength()]].every(([id, length]) => {
    const { x, y } = shaft.getPointAtLength(length).matrixTransform(shaft.getScreenCTM());
    const box = document.querySelector(`[data-box="${id}"]`).getBoundingClientRect();
    return Math.max(box.left - x, x - box.right, box.top - y, y - box.bottom) < 3;
  });
})"""
CLIPPED_NAMES = """() => [...document.querySelectorAll("h1, h3, .box, .name, .chain")]
  .filter((one) => one.scrollWidth > one.clientWidth + 1 || one.textContent.includes("…"))
  .map((one) => one.textContent)"""
RECORD_TEXTS = "window.drawn = []; CanvasRenderingContext2D.prototype.fillText = (text) => drawn.push(text)"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def opened(browser, tmp_path):
    @contextmanager
    def open_page(html, **options):
        file = tmp_path / "incident.html"
        file.write_text(html, encoding="utf-8")
        with tab(browser, **options) as page:
            requested = []
            page.on("request", lambda request: requested.append(request.url))
            page.goto(file.as_uri())
            yield page
            assert set(requested) == {file.as_uri()}

    return open_page


def test_the_page_tells_the_whole_story(opened):
    with opened(render_page(diagnosed_report())) as page:
        page.wait_for_selector("#suspects canvas")
        lines = [line for line in page.inner_text("body").splitlines() if line.strip()]
    assert_golden("\n".join(lines) + "\n", Path(__file__).parent / "golden" / "page.txt")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_plot_shows_the_signal_its_threshold_and_its_onset(opened, scheme):
    with opened(render_page(chain_report()), color_scheme=scheme, viewport=PHONE) as page:
        page.wait_for_selector("#suspects canvas")
        assert all(page.evaluate(COUNT_PIXELS, colour) > 20 for colour in ("--signal", "--warn", "--cause"))
        assert fits(page)


def test_the_cursor_reads_values_in_utc_wherever_the_reader_is(opened):
    with opened(render_page(chain_report()), timezone_id="Asia/Kolkata", locale="en-GB") as page:
        page.locator("#suspects .u-over").hover()
        page.wait_for_selector("#suspects .readout:text('03:12:00 UTC: 0.95 cores')")
        assert "03:12:00 UTC (08:42 your time)" in page.inner_text("header")


@pytest.mark.parametrize(
    ("step", "ticks"),
    [(12, ["03:10", "03:12", "03:14"]), (9000, ["02-28", "03-01", "03-02"])],
    ids=["minutes", "days"],
)
def test_a_narrow_plot_has_several_ticks_and_dates_where_it_spans_days(opened, step, ticks):
    times = [START + step * number for number in range(-12, 13)]
    traces = [one.model_copy(update={"times": times}) for one in chain_report().traces]
    with opened(
        render_page(chain_report(traces=traces, step=step)), viewport=PHONE, timezone_id="Asia/Tokyo"
    ) as page:
        page.add_init_script(RECORD_TEXTS)
        page.reload()
        page.wait_for_function("() => window.drawn.some((text) => text.endsWith('ms'))")
        assert set(ticks) <= set(page.evaluate("window.drawn"))


def test_a_folded_suspect_is_drawn_when_opened_and_its_query_can_be_copied(opened):
    with opened(render_page(chain_report()), permissions=["clipboard-read", "clipboard-write"]) as page:
        page.locator("#other-suspects summary").first.click()
        page.wait_for_selector("#other-suspects canvas")
        page.locator("#other-suspects [data-copy]").first.click()
        page.wait_for_selector("text=Copied")
        assert page.evaluate("navigator.clipboard.readText()") == 'p95_latency{service="orders"}'


def test_names_stay_text_and_long_ones_fit_a_phone(opened):
    name = """</script><b id="bold">'&{{ 1 }}""" + "x" * 80
    change = Change(name, name, START, name, name, name, name, url=f"javascript:{name}")
    report = diagnosed_report(first=name, changes=[change])
    said = report.diagnosis.model_copy(update={"text": name, "next_step": f"`{name}` {name}"})
    report = report.model_copy(update={"diagnosis": said})
    odd_unit = report.traces[0].evidence.model_copy(update={"unit": "'><b id='bold'>"})
    suspects = [report.suspects[0].model_copy(update={"series": [odd_unit]}), *report.suspects[1:]]
    with opened(render_page(report.model_copy(update={"suspects": suspects})), viewport=PHONE) as page:
        page.wait_for_selector("#suspects canvas")
        assert page.inner_text("#suspects h3") == name
        assert page.locator("#bold").count() == page.locator("#changes a").count() == 0
        assert fits(page)


@pytest.mark.parametrize(
    "values", [[None] * 25, [0.0] * 25, [1e12] * 24 + [1e12 + 1], [None] * 24 + [1e-9]], ids=range(4)
)
def test_empty_constant_and_extreme_signals_are_drawn(opened, values):
    bare = (
        chain_report().traces[0].evidence.model_copy(update=dict.fromkeys(("before", "during", "threshold")))
    )
    report = chain_report(symptom=bare, traces=[Trace(evidence=bare, times=TIMES, values=values)])
    with opened(render_page(report)) as page:
        page.wait_for_selector("#verdict canvas")


@pytest.mark.parametrize("viewport", [PHONE, {"width": 1280, "height": 800}], ids=["phone", "wide"])
def test_the_map_joins_its_boxes_and_cuts_no_name(opened, viewport):
    twins = [f"ledger-reconciliation-gateway-{zone}-primary-read-replica-pool" for zone in ("eu1", "eu2")]
    links = edges("checkout orders", f"checkout {twins[1]}", *(f"orders {twin}" for twin in twins))
    with opened(render_page(diagnosed_report(twins[0], map=links)), viewport=viewport) as page:
        page.wait_for_selector("#map .shaft[d]", state="attached")
        assert set(page.locator("#map .box strong").all_inner_texts()) == {"checkout", "orders", *twins}
        assert page.inner_text("#map .box.cause strong") == twins[0]
        assert page.locator("#map g.route").count() == 2
        assert page.evaluate(ARROWS_TOUCH_THEIR_BOXES) == [True] * 4
        assert page.evaluate(CLIPPED_NAMES) == []
        assert fits(page)


def test_a_name_cannot_reverse_the_text_around_it():
    html = render_page(diagnosed_report(first="db\u202eexe"))
    assert "\u202e" not in html
    assert "db\\u202eexe" in html


def test_a_report_of_the_first_release_shows_its_score_and_reasons():
    html = render_page(chain_report())
    for shown in ("CPU rose from 0.2 to 0.95 cores", "score 0.90", "Why: a steep rise.", "orders follows"):
        assert shown in html
    assert "% likely" not in html


def test_the_suspects_own_change_is_never_among_the_folded_ones():
    others = [Change(f"other-{number}", "reload", START - number) for number in range(5)]
    own = Change("orders-db", "deploy", START - 60, summary="Release 7", url="https://ci.example/7")
    shown, folded = render_page(chain_report(changes=[own, *others])).split("3 more changes")
    assert '<a href="https://ci.example/7" rel="noreferrer">Release 7</a>' in shown
    assert "other-4" in folded


def test_a_report_with_nothing_in_it_says_so():
    html = render_page(Report(start=START, end=START, verdict="none", suspects=[], signal_count=412))
    assert "<h1>No clear cause. Nothing changed among 412 signals</h1>" in html
    assert "<h2>" not in html


def test_after_a_repair_the_page_does_not_claim_that_it_started_in_what_remains():
    db, orders, checkout = chain_report().suspects
    html = render_page(chain_report(suspects=[orders, db, checkout], recovered=["orders-db"]))
    assert "This is what remains, with orders-db taken as fixed." in html
    assert "Where it started" not in html


def test_the_command_writes_a_page_that_opens(opened, tmp_path):
    values = np.random.default_rng(0).normal(1, 0.02, (200, 2))
    values[170:, 0] += 3
    values[174:, 1] += 3
    rows = [f"{START + 15 * step},{cpu},{latency}" for step, (cpu, latency) in enumerate(values)]
    source = tmp_path / "metrics.csv"
    source.write_text("\n".join(['time,"cpu{service=""db""}","latency{service=""web""}"', *rows]))
    interval = ["--start", str(START + 15 * 168), "--end", str(START + 15 * 199)]
    command = [sys.executable, "-m", "plugin", "analyze", source, *interval, "--format", "html"]
    with opened(subprocess.check_output(command, cwd=Path(__file__).parents[3], encoding="utf-8")) as page:
        page.wait_for_selector("#suspects canvas")
        assert page.locator("#suspects h3").first.inner_text() == "db"
        assert page.locator("#timeline .lag").all_inner_texts() == ["03:54:30 UTC", "+60 s"]
