from plugin.render.names import Names
from plugin.workflows.analyze.report import Suspect
from tests.plugin.render.page_reports import chain_report, edges, evidence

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


def test_a_name_that_only_the_map_holds_is_told_apart_too():
    shop, bank = (
        f"{CLUSTER}/shop/ledger-reconciliation-gateway",
        f"{CLUSTER}/bank/ledger-reconciliation-gateway",
    )
    names = Names(chain_report(first=shop, map=edges(f"checkout {bank}")))
    assert [names.brief(name).split("/")[0] for name in (shop, bank)] == ["shop", "bank"]
