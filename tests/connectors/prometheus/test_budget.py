import threading
from contextlib import ExitStack

import pytest

from connectors.errors import UnavailableError
from connectors.prometheus import Budget, Cost, OverBudgetError
from plugin.demo.harness.loopback import wait_for


def spend(account, estimate, actual):
    account.settle(account.reserve(estimate), Cost(1, actual))


def test_the_background_spends_its_samples_once_in_any_minute():
    now = [0.0]
    budget = Budget(background_samples=100, clock=lambda: now[0])
    spend(budget.account(urgent=False), 70, 70)
    now[0] = 59
    with pytest.raises(OverBudgetError, match=r"budget\.background_samples"):
        budget.account(urgent=False).reserve(31)
    spend(budget.account(urgent=False), 30, 30)
    now[0] = 61
    assert budget.account(urgent=False).left == 70


def test_what_was_really_read_replaces_the_estimate():
    budget = Budget(analysis_samples=100)
    account = budget.account()
    spend(account, 90, 20)
    assert (account.left, account.cost, budget.spent(urgent=True)) == (80, Cost(1, 20), Cost(1, 20))


def test_a_storm_of_analyses_shares_one_budget_and_leaves_the_background_its_own():
    budget = Budget(analysis_samples=100, background_samples=50)
    spend(budget.account(), 100, 100)
    assert (budget.account().left, budget.account(urgent=False).left) == (0, 50)


def test_a_long_analysis_gets_no_more_samples_as_minutes_pass():
    now = [0.0]
    account = Budget(analysis_samples=100, clock=lambda: now[0]).account(share=0.5)
    spend(account, 40, 40)
    now[0] = 600
    assert account.left == 10


def test_requested_work_leaves_the_alerts_their_half_however_often_it_is_asked_for():
    budget = Budget(analysis_samples=100)
    spend(budget.account(share=0.5), 40, 40)
    assert (budget.account(share=0.5).left, budget.account().left) == (10, 60)


def test_the_background_never_takes_the_slots_that_an_alert_needs():
    budget = Budget(concurrency=4)
    with ExitStack() as held:
        for urgent in (False, False):
            held.enter_context(budget.account(urgent=urgent).slot())
        with pytest.raises(UnavailableError):
            held.enter_context(budget.account(urgent=False, seconds=0.05).slot())
        for _ in range(2):
            held.enter_context(budget.account(seconds=30).slot())
        with pytest.raises(UnavailableError):
            held.enter_context(budget.account(seconds=0.05).slot())


def test_a_waiting_query_starts_when_a_slot_is_free():
    budget, started = Budget(concurrency=1), threading.Event()

    def wait():
        with budget.account().slot():
            started.set()

    with budget.account(urgent=False).slot():
        threading.Thread(target=wait).start()
        wait_for(lambda: budget._urgent_waiting, "the urgent query to queue")
        assert not started.is_set()
    assert started.wait(30)
