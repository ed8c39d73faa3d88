"""The served pages, in one Chromium and behind one proxy that strips a sub-path."""

import socket
import subprocess
import threading
from types import SimpleNamespace

import pytest
import requests
import uvicorn

from connectors.alert import Alert
from plugin.config import Settings
from plugin.demo.harness.loopback import HOST, free_port, wait_for
from plugin.incidents.first_notification import FirstNotification
from plugin.incidents.model import Incident, SeenBefore
from plugin.publish.prediction import Outlook
from plugin.service.jobs import analyze_request, explain
from plugin.service.runtime import opened
from plugin.web.app import create_app
from plugin.web.pages import PAGE_SIZE
from plugin.workflows.predict.replay import replay
from tests.plugin.render.page_reports import START, chain_report, diagnosed_report
from tests.support import explanations
from tests.support.browser import PHONE, chromium, fits, tab
from tests.support.early_warnings import HISTORY, at, leaking, observation_of, trained

SUB_PATH = "/tools/foreshock"
ROUTED = ("", "api", "incidents")
DAY = 86_400


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def proxy():
    """Passes requests under its `root` to its `app`, which never learns of the sub-path."""
    proxy = SimpleNamespace()

    async def forward(scope, receive, send):
        assert scope["path"].startswith(SUB_PATH), "A link has left the sub-path."
        path, raw_path = (scope[name][len(SUB_PATH) :] for name in ("path", "raw_path"))
        assert path.partition("/")[2].partition("/")[0] in ROUTED, "An Ingress would refuse this."
        await proxy.app(scope | {"path": path or "/", "raw_path": raw_path or b"/"}, receive, send)

    server = uvicorn.Server(uvicorn.Config(forward, log_config=None, lifespan="off", ws="none"))
    with socket.create_server((HOST, 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        wait_for(lambda: server.started, "the server")
        proxy.root = f"http://{HOST}:{listener.getsockname()[1]}{SUB_PATH}/"
        yield proxy
        server.should_exit = True
        thread.join()


@pytest.fixture
def runtime(tmp_path):
    """No task runs, and Prometheus is down."""
    with opened(Settings(data=tmp_path / "data", prometheus={"url": f"http://{HOST}:{free_port()}"})) as idle:
        yield idle


@pytest.fixture
def root(proxy, runtime):
    proxy.app = create_app(runtime)
    return proxy.root


def add(runtime, name="one", alert="CheckoutSlow", at=START, state="firing", **fields):
    labels = {"alertname": alert, "severity": "critical"}
    ended_at = None if state == "firing" else at + 600
    fired = Alert(labels, at + 20, state, ended_at, {"summary": "It is slow"}, fired_at=at + 35)
    usual = {"alerts": [fired], "report": diagnosed_report(), "analysed_at": at + 60, "ended_at": ended_at}
    incident = Incident(id=name, started_at=at, **usual | fields)
    if ended_at:
        runtime.incidents.add(incident)
    else:
        runtime.incidents.advance(lambda others: [*(one for one in others if one.id != name), incident])
    runtime.incidents.flush()


def submit(page, selector):
    with page.expect_navigation():
        page.click(selector)


def test_an_answer_and_its_note_are_stored_and_survive_being_reopened(browser, runtime, root):
    add(runtime)
    with tab(browser, expected_errors=1, viewport=PHONE) as page:
        page.goto(root)
        assert "No incident has been judged yet" in page.inner_text("main")
        submit(page, "text=CheckoutSlow")
        assert "severity=critical" in page.inner_text("#alerts")

        page.click("text=Wrong, it was…")
        offered = page.locator("#components option").evaluate_all("all => all.map((one) => one.value)")
        assert offered == ["orders", "checkout"]
        page.fill("[name=cause]", "orders-db")
        page.keyboard.press("Enter")
        page.wait_for_selector("#feedback .problem:has-text('is the first suspect')")
        assert runtime.incidents.get("one").feedback is None

        cause, note = '<i>the "network"</i>', "Replaced <b>the switch</b>"
        page.fill("[name=cause]", cause)
        page.fill("#correction [name=note]", note)
        assert fits(page)
        submit(page, "#correction button")
        page.click("text=Wrong, it was…")
        submit(page, "#correction button")
        assert f"It was {cause}" in page.inner_text("#verdict")
        assert page.inner_text("#what-fixed-it") == note

        submit(page, "button:text-is('Right')")
        assert page.inner_text("#what-fixed-it") == note
        page.click("text=Edit the note")
        page.fill("#note [name=note]", "Rolled back")
        submit(page, "#note button")
        feedback = runtime.incidents.get("one").feedback
        assert (feedback.right, feedback.note) == (True, "Rolled back")
        submit(page, "header strong a")
        assert "1 of 1 judged incident (100%)" in page.inner_text("#status")
        assert page.url == root


def test_an_incident_in_which_nothing_was_found_can_be_judged(browser, runtime, root):
    add(runtime, report=diagnosed_report(verdict="none"))
    with tab(browser) as page:
        page.goto(f"{root}incidents/one")
        assert page.locator("#map .cause, #map .route, .next").count() == 0
        page.click("text=Wrong, it was…")
        page.fill("[name=cause]", "orders-db")
        submit(page, "#correction button")
    assert runtime.incidents.get("one").confirmed_cause == "orders-db"


def test_marking_fixed_keeps_the_cause_and_the_question_and_shows_what_remains(browser, runtime, root):
    add(runtime)
    with tab(browser) as page:
        page.goto(f"{root}incidents/one")
        heading = page.inner_text("h1")
        # With no listener, Playwright declines the question.
        page.click("#suspects >> text=Mark fixed")
        page.on("dialog", lambda question: question.accept())
        page.locator("#other-suspects summary").first.click()
        submit(page, "#other-suspects details[open] >> text=Mark fixed")
        assert runtime.incidents.get("one").fixed == ["orders"]
        assert "Did it start in orders-db?" in page.inner_text("#feedback")

        submit(page, "#suspects >> text=Mark fixed")
        assert page.inner_text("h1") == heading
        assert "Marked fixed" in page.inner_text("#suspects")
        assert page.inner_text("#remaining").endswith("fixed or recovered, look next at checkout.")
        assert page.inner_text("#remaining-suspects h3") == "checkout"
        submit(page, "button:text-is('Right')")
    assert runtime.incidents.get("one").confirmed_cause == "orders-db"


def test_the_list_is_searched_by_alert_component_and_the_readers_own_date(browser, runtime, root):
    add(runtime, "now")
    add(runtime, "disk", "DiskFull", START - DAY, "resolved", report=chain_report("ledger"))
    add(runtime, "queue", "QueueLong", START - 5 * DAY, "unseen")
    with tab(browser, timezone_id="America/New_York", locale="en-GB", viewport=PHONE) as page:

        def search(text="", day=""):
            for name, value in (("q", text), ("from", day), ("to", day)):
                page.fill(f"[name={name}]", value)
            submit(page, "button:text-is('Search')")
            return page.locator(".list a").all_inner_texts()

        page.goto(root.rstrip("/"))
        assert "2026-03-01 03:12:00 UTC (28 Feb, 22:12 your time)" in page.inner_text("#open")
        assert "No longer seen" in page.inner_text("#ended li:has-text('QueueLong')")
        assert fits(page)
        assert search("queuelong") == ["QueueLong"]
        assert search("ledger") == ["DiskFull"]
        assert search(day="2026-02-27") == ["DiskFull"]
        assert search('"><b>') == []
        assert page.input_value("[name=q]") == '"><b>'
        assert "No incident matches" in page.inner_text("main")


def test_the_list_reloads_itself_but_not_under_someone_who_types(browser, runtime, root):
    add(runtime)
    with tab(browser) as page:
        page.clock.install()
        page.goto(root)
        page.fill("[name=q]", "check")
        with page.expect_response("**/api/v1/status"):
            page.clock.fast_forward(30_000)
        assert page.input_value("[name=q]") == "check"
        page.fill("[name=q]", "")
        page.click("h1")
        add(runtime, "two")
        page.clock.fast_forward(30_000)
        page.wait_for_selector("text=2 open incidents")


def test_an_interval_is_analysed_from_the_browser_and_leads_to_a_rule_that_passes_its_test(
    browser, runtime, root, monkeypatch, tmp_path, promtool
):
    asked = []

    def observe(*_, **request):
        asked.append(request)
        return explanations.observation()

    monkeypatch.setattr(runtime.watcher, "holds_in_full", lambda _: False)
    for job in (analyze_request, explain):
        monkeypatch.setattr(job, "observe_prometheus", observe)
    with tab(browser, expected_errors=1) as page:
        page.goto(root)
        submit(page, "text=Analyse an interval")
        page.fill("[name=start]", "yesterday")
        page.keyboard.press("Enter")
        page.wait_for_selector(".problem:has-text('is not a time')")
        page.fill("[name=start]", "2023-11-15 03:14:00 UTC")
        page.fill("[name=end]", "2023-11-15 03:43")
        page.fill("[name=alert]", "ShopSlow")
        submit(page, "button")
        assert "ShopSlow" in page.inner_text("#verdict")

        submit(page, "text=Propose a rule")
        for title in ("Rule file", "promtool test"):
            with page.expect_download() as download:
                page.click(f"#rule a:text-is('{title}')")
            file = tmp_path / download.value.suggested_filename
            download.value.save_as(file)
        assert "cpu_cores" in page.inner_text("#rule")

        page.click("text=Wrong, it was…")
        page.fill("[name=cause]", "shop")
        submit(page, "#correction button")
        assert "being made again" in page.inner_text("#rule")
        runtime.explainer.renew_outdated()
        submit(page, "text=Reload")
        assert "shop" in page.inner_text("#rule")
        assert "cpu_cores" not in page.inner_text("#rule")
        submit(page, "header strong a")
        assert page.inner_text("#ended a") == "ShopSlow"
    wanted = (explanations.START, explanations.END, "ShopSlow")
    assert {(one["start"], one["end"], one["alert"]) for one in asked} == {wanted}
    subprocess.run([promtool, "test", "rules", file], check=True)


def test_the_downloaded_report_is_whole_and_calls_nobody(browser, runtime, root, tmp_path):
    earlier = SeenBefore(
        id="old", started_at=START - DAY, confirmed_cause="<i>db</i>", note="Ran <b>VACUUM</b>"
    )
    add(runtime, seen_before=[earlier])
    with tab(browser) as page:
        page.goto(f"{root}incidents/one")
        assert page.get_attribute("#seen-before a", "href") == "old"
        with page.expect_download() as download:
            page.click("header >> text=Download")
        file = tmp_path / download.value.suggested_filename
        download.value.save_as(file)

        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(file.as_uri())
        page.wait_for_selector("#suspects canvas")
        seen = "2026-02-28 03:12:00 UTC. Confirmed cause: <i>db</i>. Ran <b>VACUUM</b>"
        assert page.inner_text("#seen-before") == seen
        assert "CheckoutSlow" in page.inner_text("#alerts")
        assert page.locator("[data-post], a:not([href^='#'])").count() == 0
    assert (file.name, requested) == ("incident-one.html", [file.as_uri()])


def test_the_first_analysis_loads_itself_and_later_ones_are_offered(browser, runtime, root):
    add(runtime, report=None, analysed_at=None)
    with tab(browser) as page:
        page.clock.install()
        page.goto(f"{root}incidents/one")
        assert page.inner_text("h1") == "No analysis yet"
        add(runtime)
        with page.expect_navigation():
            page.clock.fast_forward(10_000)
        assert page.is_hidden("#newer")

        add(runtime, report=chain_report(first="cache"), analysed_at=START + 90)
        page.clock.fast_forward(10_000)
        page.wait_for_selector("#newer")
        assert page.inner_text("h1").startswith("orders-db:")
        page.click("#newer")
        page.wait_for_selector("h1:has-text('cache:')")


def test_a_wrong_address_leads_back_to_the_list(browser, runtime, root):
    add(runtime)
    with tab(browser, expected_errors=3) as page:
        page.goto(f"{root}incidents/one/?from=pager")
        assert page.url == f"{root}incidents/one?from=pager"
        for wrong in ("?page=7", "incidents/gone", "incidents/b%2Fc/d"):
            page.goto(root + wrong)
            assert page.inner_text("h1") == "There is no such page"
            submit(page, "text=See all incidents")
            assert page.url == root


@pytest.mark.parametrize(
    ("path", "status"),
    [("?page=0", 404), ("?page=x", 404), ("?from=soon", 400), ("?to=2026-03-01&zone=Mars", 400), ("/", 404)],
)
def test_a_bad_address_gets_a_page(root, path, status):
    answer = requests.get(root + path)
    assert (answer.status_code, answer.headers["Content-Type"]) == (status, "text/html; charset=utf-8")


def test_only_programs_get_json(serving):
    client, _ = serving(api={"token": "s3cret"})
    page = client.get("/incidents/one")
    assert (page.status_code, page.headers["WWW-Authenticate"][:5]) == (401, "Basic")
    assert "<h1>Foreshock needs its token</h1>" in page.text
    assert "token" in client.get("/api/v1/incidents").json()["detail"]
    assert client.get("/api/v1/incidents/", auth=("", "s3cret")).json() == {"detail": "Not Found"}
    assert client.get("/readyz").json() == {"detail": "Starting."}


def test_the_link_of_a_merged_incident_leads_to_the_one_that_took_it(runtime, root):
    add(runtime, "two", state="resolved", merged_into="one")
    add(runtime, merged_ids=["two"])
    answer = requests.get(f"{root}incidents/two")
    assert answer.url == f"{root}incidents/one"
    assert "opened 2 incidents, which were merged" in answer.text


def test_the_page_says_why_the_first_notification_had_no_cause(runtime, root):
    add(runtime, first_notification=FirstNotification(delay=2, group_wait=30))
    assert "first notification" not in requests.get(f"{root}incidents/one").text
    add(runtime, first_notification=FirstNotification(reason="alertmanager_unreachable", group_wait=30))
    assert "because Foreshock could not reach Alertmanager" in requests.get(f"{root}incidents/one").text


def test_a_current_early_warning_is_on_the_first_page(runtime, root):
    assert "<h2>Early warnings" not in requests.get(root).text
    prediction = replay(trained().model, observation_of(leaking()), at(HISTORY))
    runtime.outlook = lambda: Outlook(prediction.model, 2.0, prediction.warnings)
    html = requests.get(root).text
    assert "orders: memory rose from 400" in html
    assert "of held-out history" in html


def test_a_silent_model_says_so_on_the_first_page_and_in_the_status(runtime, root):
    reason = "it has 16 min of history, and needs 4h"
    runtime.outlook = lambda: Outlook(None, silence=reason, limit_count=67)
    assert f"The model is silent, because {reason}." in requests.get(root).text
    status = requests.get(f"{root}api/v1/status").json()["early_warnings"]
    assert status == {"model_silent": True, "reason": reason, "known_limits": 67, "warnings": 0}


def test_ended_incidents_come_in_pages_that_keep_the_search(runtime, root):
    for number in range(PAGE_SIZE + 1):
        add(runtime, f"n{number}", at=START + number, state="resolved", report=chain_report(traces=[]))
    first, second = (requests.get(root, params={"q": "slow", "page": page}).text for page in (1, 2))
    assert (first.count('href="incidents/n'), second.count('href="incidents/n')) == (PAGE_SIZE, 1)
    assert 'href="?q=slow&amp;page=2"' in first
    assert "page=3" not in second
    assert "Mark fixed" not in requests.get(f"{root}incidents/n0").text


def test_an_alerts_text_is_escaped_under_a_strict_policy(runtime, root):
    add(runtime, alert="<b>Slow</b>")
    for answer in (requests.get(root), requests.get(f"{root}incidents/one")):
        assert "&lt;b&gt;Slow&lt;/b&gt;" in answer.text
        assert "<b>" not in answer.text
        assert answer.headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert "unsafe" not in answer.headers["Content-Security-Policy"]


def test_an_empty_list_and_a_waiting_incident_say_what_is_not_working(runtime, root, monkeypatch):
    calm = requests.get(root).text
    assert "<h1>No open incident</h1>" in calm
    assert "No history has been read from Prometheus yet" in calm
    assert "No Alertmanager is set" in calm

    down = dict.fromkeys(("history", "pending_alerts"), "Prometheus answered <b>503</b>.")
    monkeypatch.setattr(runtime, "problems", lambda: down)
    blind = requests.get(root).text
    assert "<h1>No open incident, but not everything is working</h1>" in blind
    add(runtime, report=None, analysed_at=None)
    for html in (blind, requests.get(f"{root}incidents/one").text):
        assert html.count("Prometheus answered &lt;b&gt;503&lt;/b&gt;.") == 1
    add(runtime)
    assert "Not everything in Foreshock is working" in requests.get(f"{root}incidents/one").text
