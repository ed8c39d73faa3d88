import pytest

from connectors.errors import RejectedError, UnavailableError
from connectors.prometheus.alerts import AlertPoll
from connectors.prometheus.responses import alert_of
from connectors.rules import AlertingRule


def listed(name, state="firing", **labels):
    return {"labels": {"alertname": name, **labels}, "state": state, "activeAt": "2025-03-14T10:40:00Z"}


class Server:
    def __init__(self, rules, *alerts):
        self.rules, self.alerts, self.rules_read = rules, list(alerts), 0
        self.poll = AlertPoll(self.read_alerts, self.read_rules)

    def read_alerts(self):
        if isinstance(self.alerts, Exception):
            raise self.alerts
        return {"alerts": self.alerts}

    def read_rules(self):
        self.rules_read += 1
        if isinstance(self.rules, Exception):
            raise self.rules
        return self.rules


def test_many_rules_are_read_once_however_alerts_come_and_go():
    server = Server([AlertingRule(f"R{n}", f"x > {n}") for n in range(20_000)])
    assert (server.poll.alerts(), server.rules_read) == ([], 0)
    for n in range(5):
        server.alerts = [listed("R0"), listed(f"R{n + 1}", "pending"), listed("R9", "inactive")]
        assert [alert.expression for alert in server.poll.alerts()] == ["x > 0", f"x > {n + 1}"]
    assert server.rules_read == 1
    assert server.poll.alerts()[0] is server.poll.alerts()[0]


def test_rules_of_one_name_are_told_apart_by_their_labels_or_their_alerts():
    odd = listed("Same", n="1")
    rules = [
        AlertingRule("Full", "disk > 0.8", labels={"severity": "warning", "team": "{{ $labels.owner }}"}),
        AlertingRule("Full", "disk > 0.9", labels={"severity": "critical"}),
        AlertingRule("Same", "a > 1"),
        AlertingRule("Same", "b > 1", alerts=(alert_of(odd),)),
    ]
    alerts = Server(rules, listed("Full", severity="warning", team="db"), odd).poll.alerts()
    assert [alert.expression for alert in alerts] == ["disk > 0.8", "b > 1"]


def test_alerts_come_without_expressions_when_only_the_rules_fail():
    assert [alert.name for alert in Server(UnavailableError("Down."), listed("A")).poll.alerts()] == ["A"]


@pytest.mark.parametrize("answer", [RejectedError("No such API."), [{"labels": 1}]])
def test_a_server_that_lists_only_rules_is_polled_for_those(answer):
    alert = alert_of(listed("A"), "up == 0")
    server = Server([AlertingRule("A", "up == 0", alerts=(alert,))])
    server.alerts = answer
    assert server.poll.alerts() == [alert]
