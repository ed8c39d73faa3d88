import time

import pytest

WEBHOOK = "/api/v1/webhook"
FROM_ALERTMANAGER = {
    "version": "4",
    "receiver": "foreshock",
    "truncatedAlerts": 3,
    "alerts": [
        {
            "status": "firing",
            "labels": {"alertname": "Slow", "service": "web"},
            "annotations": {"summary": "slow"},
            "startsAt": "2025-03-14T11:40:00.123456789+01:00",
            "endsAt": "0001-01-01T00:00:00Z",
            "generatorURL": "http://prometheus.example/graph?g0.expr=latency+%3E+1&g0.tab=1",
            "fingerprint": "c6eadffa33fcdf37",
        }
    ],
}
FROM_GRAFANA = {
    "version": "1",
    "orgId": 1,
    "state": "alerting",
    "truncatedAlerts": 0,
    "alerts": [
        {
            **FROM_ALERTMANAGER["alerts"][0],
            "annotations": None,
            "generatorURL": "https://grafana.example/alerting/grafana/abc/view",
            "values": {"B": 44.2, "C": 1},
            "valueString": "[ var='B' labels={} value=44.2 ]",
            "silenceURL": "https://grafana.example/alerting/silence/new",
        }
    ],
}


@pytest.mark.parametrize(("payload", "expression"), [(FROM_ALERTMANAGER, "latency > 1"), (FROM_GRAFANA, "")])
def test_a_retried_webhook_is_one_alert_until_it_resolves(serving, payload, expression):
    client, runtime = serving()
    assert [client.post(WEBHOOK, json=payload).status_code for _ in range(2)] == [202, 202]
    (seen,) = runtime.active_alerts.current(time.time()).values()
    assert seen.fired_at == pytest.approx(1741948800.123456, abs=1e-5)
    assert seen.expression == expression

    client.post(WEBHOOK, json={**payload, "alerts": [{**payload["alerts"][0], "status": "resolved"}]})
    assert not runtime.active_alerts.current(time.time())


def test_truncation_is_logged(serving, caplog):
    serving()[0].post(WEBHOOK, json=FROM_ALERTMANAGER)
    assert "left out 3 alerts" in caplog.text


def test_an_alert_too_old_to_open_an_incident_is_logged(serving, caplog):
    caplog.set_level("INFO")
    serving()[0].post(WEBHOOK, json=FROM_GRAFANA)
    assert "Slow began longer ago than incidents.standing_after" in caplog.text


def test_json_that_is_sent_as_a_form_is_told_which_header_it_lacks(serving):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    response = serving()[0].post(WEBHOOK, content=b'{"alerts": []}', headers=form)
    assert (response.status_code, "application/json" in response.json()["detail"]) == (422, True)


def test_a_full_queue_asks_for_a_retry(serving, monkeypatch):
    monkeypatch.setattr("plugin.incidents.active_alerts.MAX_PUSHED", 0)
    assert serving()[0].post(WEBHOOK, json=FROM_ALERTMANAGER).status_code == 503


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"[]",
        b'{"alerts": [{"labels": {"a": 1}}]}',
        b"[" * 100_000,
        b'{"alerts":[{"labels":{"a":"\\ud800"}}]}',
    ],
    ids=["empty", "list", "number", "deep", "surrogate"],
)
def test_a_malformed_webhook_is_refused_in_words(serving, body):
    response = serving()[0].post(WEBHOOK, content=body, headers={"Content-Type": "application/json"})
    assert response.status_code in (400, 422)
    assert isinstance(response.json()["detail"], str)
