import socket
import threading

import pytest
import requests
import uvicorn
from fastapi import FastAPI

from plugin.config import Settings
from plugin.demo.harness.loopback import HOST, TextServer, wait_for
from plugin.incidents.model import Incident
from plugin.publish.prediction import Outlook
from plugin.service.runtime import opened
from plugin.web.app import create_app
from plugin.web.pages import PAGE_SIZE
from plugin.workflows.predict.scoring import replay
from tests.plugin.render.page_reports import START, chain_report
from tests.support.browser import chromium, tab
from tests.support.early_warnings import HISTORY, at, leaking, observation_of, trained
from tests.support.incidents import fired

SUB_PATH = "/tools/foreshock"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def runtime(tmp_path):
    with TextServer(lambda _path, _body: None) as prometheus:
        settings = Settings.model_validate({"prometheus": {"url": prometheus.url}, "data": tmp_path})
        with opened(settings) as idle:
            yield idle


@pytest.fixture
def root(runtime):
    """The service's address, under a sub-path."""
    app, proxy = create_app(runtime), FastAPI()
    proxy.mount(SUB_PATH, app)
    server = uvicorn.Server(uvicorn.Config(proxy, log_config=None, lifespan="off", ws="none"))
    with socket.create_server((HOST, 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        wait_for(lambda: server.started, "the server")
        yield f"http://{HOST}:{listener.getsockname()[1]}{SUB_PATH}/"
        server.should_exit = True
        thread.join()


def add_open(runtime, name="CheckoutSlow", **changes):
    alert = fired(name, START + 35, pending_since=START + 20, summary="It is slow", severity="critical")
    incident = Incident(
        id="one", started_at=START, alerts=[alert], report=chain_report(), analysed_at=START + 60
    )
    runtime.incidents.advance(lambda _: [incident.model_copy(update=changes)])
    runtime.incidents.flush()


def test_a_judgement_is_stored_and_reaches_the_hit_rate(browser, runtime, root):
    add_open(runtime)
    with tab(browser) as page:
        page.goto(root)
        assert "No incident has been judged yet" in page.inner_text("main")
        page.click("text=CheckoutSlow")
        page.wait_for_selector("#suspects canvas")
        assert "severity=critical" in page.inner_text("#alerts")

        page.click("#wrong")
        page.fill("[name=cause]", "<i>the network</i>")
        page.keyboard.press("Enter")
        page.wait_for_selector("text=It was <i>the network</i>")
        assert runtime.incidents.get("one").feedback.right is False

        page.click("button:text-is('Right')")
        page.wait_for_selector("text=Judged right")
        page.click("header a")
        page.wait_for_selector("text=1 of 1 judged incident (100%)")
        assert page.url == root


def test_any_suspect_can_be_marked_fixed_but_not_by_one_slip(browser, runtime, root):
    add_open(runtime)
    with tab(browser) as page:
        page.goto(f"{root}incidents/one")
        posts = []
        page.on("request", lambda request: request.method == "POST" and posts.append(request.post_data_json))
        # With no listener, Playwright declines the question.
        page.click("#suspects >> text=Mark fixed")
        page.on("dialog", lambda question: question.accept())
        page.click("#suspects >> text=Mark fixed")
        page.wait_for_selector("#suspects >> text=Marked fixed")
        page.locator("#other-suspects summary").first.click()
        page.locator("#other-suspects >> text=Mark fixed").first.click()
        page.wait_for_selector("#other-suspects >> text=Marked fixed", state="attached")
    assert posts == [{"component": "orders-db"}, {"component": "orders"}]
    assert runtime.incidents.get("one").fixed == ["orders", "orders-db"]


def test_the_judgement_stays_about_the_root_that_was_mended(runtime, root):
    report = chain_report()
    first, second = report.suspects[:2]
    add_open(
        runtime, report=report.model_copy(update={"suspects": [second, first], "recovered": ["orders-db"]})
    )
    assert "Did it start in orders-db?" in requests.get(f"{root}incidents/one").text
    judged = requests.post(f"{root}api/v1/incidents/one/feedback", json={"right": True}).json()
    assert judged["feedback"]["suspect"] == "orders-db"


def test_a_standing_early_warning_is_on_the_first_page(runtime, root):
    assert "Early warning" not in requests.get(root).text
    prediction = replay(trained().model, observation_of(leaking()), at(HISTORY))
    runtime.outlook = lambda: Outlook(prediction.model, 2.0, prediction.warnings[0])
    html = requests.get(root).text
    assert "orders: memory rose from 400" in html
    assert "of held-out history" in html


def test_a_refusal_is_shown_beside_its_button(browser, runtime, root):
    add_open(runtime)
    with tab(browser, expected_errors=1) as page:
        page.goto(f"{root}incidents/one")
        page.on("dialog", lambda question: question.accept())
        add_open(runtime, report=chain_report(first="cache"))
        page.click("#suspects >> text=Mark fixed")
        page.wait_for_selector("#suspects .problem:has-text('is not a suspect of this incident')")


def test_the_first_analysis_loads_itself_and_later_ones_are_offered(browser, runtime, root):
    add_open(runtime, report=None, analysed_at=None)
    with tab(browser) as page:
        page.clock.install()
        page.goto(f"{root}incidents/one")
        assert page.inner_text("h1") == "No analysis yet"
        add_open(runtime)
        with page.expect_navigation():
            page.clock.fast_forward(10_000)
        assert page.is_hidden("#newer")

        add_open(runtime, report=chain_report(first="cache"), analysed_at=START + 90)
        page.clock.fast_forward(10_000)
        page.wait_for_selector("#newer")
        assert page.inner_text("h1").startswith("orders-db:")
        page.click("#newer")
        page.wait_for_selector("h1:has-text('cache:')")


def test_ended_incidents_come_in_pages_and_cannot_be_marked_fixed(runtime, root):
    for number in range(PAGE_SIZE + 1):
        times = {"started_at": START + number, "ended_at": START + 600}
        runtime.incidents.add(Incident(id=f"n{number}", origin="request", report=chain_report(), **times))
    runtime.incidents.flush()
    first, second = (requests.get(root, params={"page": page}).text for page in (1, 2))
    assert (first.count('href="incidents/'), second.count('href="incidents/')) == (PAGE_SIZE, 1)
    assert 'href="?page=2"' in first
    assert 'href="?page=3"' not in second
    assert "Mark fixed" not in requests.get(f"{root}incidents/n0").text


def test_an_alerts_text_is_escaped_under_a_strict_policy(runtime, root):
    add_open(runtime, name="<b>Slow</b>")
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
    add_open(runtime, report=None, analysed_at=None)
    for html in (blind, requests.get(f"{root}incidents/one").text):
        assert html.count("Prometheus answered &lt;b&gt;503&lt;/b&gt;.") == 1
    add_open(runtime)
    assert "Not everything in Foreshock is working" in requests.get(f"{root}incidents/one").text


def test_an_unknown_incident_gets_a_page_that_says_so(root):
    answer = requests.get(f"{root}incidents/gone")
    assert answer.status_code == 404
    assert "<h1>There is no such incident</h1>" in answer.text
