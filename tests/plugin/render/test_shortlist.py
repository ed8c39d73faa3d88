import pytest

from plugin.render.incident.shortlist import shortlist_of
from tests.plugin.render.page_reports import chain_report


@pytest.mark.parametrize(
    ("changes", "slight", "groups"),
    [
        ({}, "checkout", [["orders-db"], ["orders"], ["checkout"]]),
        ({"verdict": "ambiguous"}, "", [["orders-db", "orders"], ["checkout"], []]),
        ({"verdict": "ambiguous"}, "orders", [["orders-db"], ["checkout"], ["orders"]]),
        ({"verdict": "ambiguous", "recovered": ["orders"]}, "", [["orders-db", "checkout"], ["orders"], []]),
        ({"verdict": "none"}, "orders", [[], ["orders-db", "checkout"], ["orders"]]),
    ],
)
def test_the_page_opens_the_suspects_that_the_cause_names_and_folds_slight_ones(changes, slight, groups):
    suspects = [
        one.model_copy(update={"notable": one.component != slight}) for one in chain_report().suspects
    ]
    shortlist = shortlist_of(chain_report(suspects=suspects, **changes))
    assert [[suspect.component for _, suspect in group] for group in shortlist] == groups
