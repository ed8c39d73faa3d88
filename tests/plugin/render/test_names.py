from plugin.render.names import Names
from plugin.workflows.analyze.report import Suspect
from tests.plugin.render.page_reports import chain_report, evidence

CLUSTER = "production-eu-west-1-blue"


def names_of(*series):
    return Names(chain_report(suspects=[Suspect(component=s.component, score=0, series=[s]) for s in series]))


def test_a_long_name_loses_only_what_is_not_needed_to_tell_it_from_others():
    expected = {
        f"{CLUSTER}/shop/cart": "shop/cart",
        f"{CLUSTER}/shop/ledger-reconciliation-gateway": "ledger-reconciliation-gateway",
        f"{CLUSTER}/shop/ledger-reconciliation-gateway-2": "shop/ledger-reconciliation-gateway-2",
        f"{CLUSTER}/bank/ledger-reconciliation-gateway-2": "bank/ledger-reconciliation-gateway-2",
        "redis/10.0.0.1:6379": "redis/10.0.0.1:6379",
        "x" * 50: "x" * 50,
    }
    names = names_of(*(evidence(component, "CPU", "", 0, 1, 2) for component in expected))
    assert {component: names.brief(component) for component in expected} == expected
    assert names.within("; ".join(expected)) == "; ".join(expected.values())


def test_labels_say_which_disk_and_name_the_instance_only_where_two_differ():
    def signal(component, label, id):
        return evidence(component, label, "", 0, 1, 2).model_copy(update={"id": id})

    disk = signal("win/db1:9182", "free disk", r'free{instance="db1:9182",job="win",volume="C:\\"}')
    first, second = (
        signal(
            "api", "errors", f'sum(rate(calls{{code="500",instance="{host}",path!="/",service="api"}}[1m]))'
        )
        for host in "ab"
    )
    assert names_of(disk).labels(disk) == ["volume=C:\\"]
    assert names_of(first).labels(first) == ["code=500"]
    assert names_of(first, second).labels(second) == ["instance=b", "code=500"]
