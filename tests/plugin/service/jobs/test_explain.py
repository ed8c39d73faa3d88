"""The service's side of explanations, with the signals and Prometheus's answers stood in for."""

import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import yaml
from fastapi.testclient import TestClient

from connectors.errors import UnavailableError
from connectors.rules import AlertingRule, Rules
from plugin.config import Settings
from plugin.demo.harness.loopback import free_port
from plugin.incidents.model import Incident
from plugin.service.jobs import explain as module
from plugin.service.runtime import opened
from plugin.signals.prometheus.watcher import Watcher
from plugin.web.app import create_app
from tests.support.explanations import CPU, END, LATENCY, START, T0, observation, signal
from tests.support.incidents import fired, report


@pytest.fixture
def serving(tmp_path, monkeypatch):
    """`serve(**settings)` has a `client`, a `runtime`, and `ends(name, **fault)` to make an incident."""
    rules = tmp_path / "rules"
    rules.mkdir()
    monkeypatch.setattr(Watcher, "ready", True)
    with ExitStack() as stack:

        def serve(*, loads=True, **settings):
            url = f"http://127.0.0.1:{free_port()}"
            runtime = stack.enter_context(
                opened(Settings(data=tmp_path / "data", prometheus={"url": url}, **settings))
            )

            def loaded():
                groups = (yaml.safe_load(file.read_text())["groups"][0] for file in rules.iterdir())
                found = (group["rules"][0] for group in groups if loads)
                return Rules([AlertingRule(one["alert"], one["expr"], labels=one["labels"]) for one in found])

            def unavailable(*_, **__):
                raise UnavailableError("Down.")

            answers = {
                "query": lambda _: [],
                "reload": lambda: None,
                "rules": loaded,
                "query_range": unavailable,
            }
            vars(runtime.prometheus).update(answers)

            def ends(name, hours_ago=1, after=3, observe=None, **fault):
                shift = (time.time() - END) // 60 * 60 - 3600 * hours_ago
                start, end = START + shift, END + shift
                runtime.watcher.observe = observe or (
                    lambda *_, **__: observation(shift=shift, after=after, **fault)
                )
                alert = fired("Slow", start + 300, end, pending_since=start, team="shop", severity="page")
                analysis = report(fault.get("signals", [CPU])[0].component, onset=start)
                runtime.incidents.add(
                    Incident(id=name, started_at=start, ended_at=end, alerts=[alert], report=analysis)
                )
                runtime.incidents.flush()
                while runtime.explainer.explain_ended() is not None:
                    pass

            client = TestClient(create_app(runtime), base_url="http://127.0.0.1:9797")
            return SimpleNamespace(client=client, runtime=runtime, ends=ends)

        serve.rules = rules
        yield serve


def rules_of(service):
    return service.client.get("/api/v1/rules").json()["rules"]


def test_an_ended_incident_gets_a_rule_on_its_page_and_nothing_is_installed(serving):
    service = serving()
    service.ends("first", signals=(signal("cpu_cores", "<script>db"), LATENCY))
    explanation = service.client.get("/api/v1/incidents/first/explanation").json()
    assert (explanation["backtest"]["lead"], explanation["rule"]["labels"]["team"]) == (180, "shop")
    page = service.client.get("/incidents/first").text
    for shown in (
        explanation["rule"]["name"],
        "3 min before the original alert",
        '"firings":[[',
        "Not installed",
    ):
        assert shown in page
    assert "<script>db" not in page
    crd = service.client.get(f"/api/v1/rules/{explanation['rule']['name']}/crd").text
    assert yaml.safe_load(crd)["spec"]["groups"][0]["rules"][0]["expr"] == explanation["promql"]
    assert not list(serving.rules.iterdir())


def test_the_same_incident_again_makes_no_second_rule_but_another_one_does(serving):
    service = serving(explain={"rules_directory": serving.rules})
    service.ends("first", hours_ago=12)
    service.ends("again", hours_ago=6, seed=1, cpu=2.0)
    service.client.post("/api/v1/incidents/again/explanation").raise_for_status()
    ((rule,), (file,)) = rules_of(service), serving.rules.iterdir()
    assert (rule["installed"], len(rule["explanation"]["rule"]["incidents"])) == (str(file), 2)
    page = service.client.get("/incidents/again").text
    assert "Catches 2 incidents" in page
    assert "and fired again for this one" in page
    assert "rests on one incident" not in page

    service.ends("other", signals=(signal("queue_length", "mail"), LATENCY))
    assert len(rules_of(service)) == len(list(serving.rules.iterdir())) == 2

    file.unlink()
    service.ends("withdrawn", hours_ago=0)
    assert "has been removed" in service.client.get("/incidents/withdrawn").text
    assert not file.exists()


@pytest.mark.parametrize(
    ("options", "fault", "reason"),
    [
        ({"dry_run": True}, {}, "Dry run"),
        ({"loads": False}, {}, "rule_files"),
        ({}, {"after": 0}, "not been seen to clear"),
    ],
)
def test_a_rule_that_is_not_installed_says_why(serving, options, fault, reason):
    service = serving(explain={"rules_directory": serving.rules}, **options)
    service.ends("first", **fault)
    assert reason in rules_of(service)[0]["not_installed"]
    assert not list(serving.rules.iterdir())


def test_a_rule_that_was_still_firing_is_installed_once_it_has_cleared(serving, monkeypatch):
    monkeypatch.setattr(module, "MARGIN_STEPS", 0)
    service = serving(explain={"rules_directory": serving.rules})
    shift = (time.time() - END) // 60 * 60 - 3600
    looks = iter([observation(shift=shift), observation(shift=shift, after=3)])
    service.ends("first", observe=lambda *_, **__: next(looks))
    assert rules_of(service)[0]["installed"]


def test_an_incident_without_a_difference_says_so_once(serving):
    service = serving()
    service.ends("first", cpu=0)
    assert "Nothing sets this interval apart" in service.client.get("/incidents/first").text
    assert rules_of(service) == []


def test_any_interval_can_be_explained_and_its_rule_is_never_installed(serving, monkeypatch):
    service = serving(explain={"rules_directory": serving.rules})
    monkeypatch.setattr(module, "observe_prometheus", lambda *_, **__: observation())
    asked = {"start": START, "end": END, "reference": [T0, "2023-11-14T23:14:00Z"]}
    assert service.client.post("/api/v1/explanations", json=asked).json()["reference"] == [T0, T0 + 3600]
    assert (len(rules_of(service)), list(serving.rules.iterdir())) == (1, [])
    assert service.client.post("/api/v1/explanations", json=asked | {"end": T0}).status_code == 400
    assert service.client.get("/api/v1/rules/Unknown/rules").status_code == 404


def test_old_proposals_are_forgotten_and_a_damaged_one_is_skipped(serving):
    service = serving()
    service.ends("first")
    service.runtime.store.put("rule", "broken", '{"schema": 2}')
    assert len(rules_of(service)) == 1
    service.runtime.explainer.proposed_rules.prune(time.time() + 1)
    assert rules_of(service) == []


def test_a_corrected_cause_renews_the_rule(serving, monkeypatch):
    service, suspects, real = serving(), [], module.explain
    service.ends("first")
    monkeypatch.setattr(
        module,
        "explain",
        lambda *a, origin, **k: suspects.append(origin.cause) or real(*a, origin=origin, **k),
    )
    for note in ("", "Only the note is new"):
        answer = {"right": False, "cause": "shop", "note": note}
        service.client.post("/api/v1/incidents/first/feedback", json=answer).raise_for_status()
        assert service.runtime.explainer.is_renewing("first") == (not note)
        service.runtime.explainer.renew_outdated()
    assert suspects == ["shop"]
    assert [rule["name"] for rule in rules_of(service)] == ["ShopLatencyHigh"]
