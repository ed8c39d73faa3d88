"""One fault right after another, through the real grouping, store and analysis, on a clock of our own."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from plugin.config import Settings
from plugin.incidents.posted_changes import PostedChanges
from plugin.incidents.repository import IncidentRepository
from plugin.publish.metrics import Metrics
from plugin.service.jobs import analyze as analyst
from plugin.service.scheduler import PostponedError
from plugin.store.database import Store
from plugin.workflows.analyze.analysis import LearntGraph
from plugin.workflows.analyze.previous_incident import without_aftermath
from tests.support.incidents import alert, step
from tests.support.observations import CPU, LATENCY, MEMORY, Shop, signal_id

WINDOW_STEPS = 8


class Night:
    """The alert fires while the frontend's latency is high."""

    def __init__(self, shop, store):
        self.shop, self.store, self.now, self.firing, self.pages = shop, store, 0.0, None, []
        self.restart()

    def restart(self):
        self.repository = IncidentRepository(self.store)
        self.analyst = analyst.Analyst(
            Settings(),
            SimpleNamespace(ready=True, observe=self.observe),
            self.repository,
            PostedChanges(self.store),
            SimpleNamespace(graph_for_now=lambda: LearntGraph(until=0)),
            Metrics(),
            SimpleNamespace(within=lambda _: map),
            SimpleNamespace(taken=nullcontext),
            lambda: None,
            lambda: self.now,
        )

    def observe(self, _alerts, _start, end, suspects):
        observation = self.shop.observation()
        return replace(observation, frame=observation.frame.between(-np.inf, end))

    def see(self, column):
        self.now = self.shop.at(column) + 1
        slow = self.shop.series["frontend", LATENCY][self.shop.history + column] > 0.85
        self.firing = (self.firing or alert(at=self.now - 1, service="frontend")) if slow else None
        self.repository.advance(lambda incidents: step(incidents, self.now, *filter(None, [self.firing])))
        self.repository.flush()

    def run(self, columns):
        for column in columns:
            was_firing = self.firing
            self.see(column)
            with suppress(PostponedError):
                self.analyst.work()
            if self.firing and not was_firing:
                self.pages.append(self.repository.of_alert(self.firing.key))
            self.repository.flush()
        return self


@pytest.fixture
def night(tmp_path):
    store = Store(tmp_path)
    yield lambda shop: Night(shop, store)
    store.close()


def after_a_fault_in_db(until=20):
    return Shop(history=240, length=40).shift("db", CPU, 0.7, 0, until).slow(begin=1, end=20)


def then_orders(shop, begin):
    shop.shift("orders", CPU, 0.7, begin)
    return shop.shift("orders", LATENCY, 0.9, begin + 1).shift("frontend", LATENCY, 0.9, begin + 1)


@pytest.mark.parametrize("begin", [24, 28, 31])
def test_the_tail_of_a_rate_does_not_put_the_first_cause_on_the_second_page(night, begin):
    shop = then_orders(after_a_fault_in_db(), begin)
    for key, values in shop.series.items():
        if key[1] != MEMORY:
            shop.windows[key] = 15.0 * WINDOW_STEPS
            padded = np.pad(values, (WINDOW_STEPS - 1, 0), "edge")
            shop.series[key] = np.convolve(padded, np.ones(WINDOW_STEPS) / WINDOW_STEPS, "valid")
    first, second = night(shop).run(range(40)).pages
    assert (first.cause[:7], second.cause[:11]) == ("db: CPU", "orders: CPU")
    assert second.report.suspects[0].series[0].onset == shop.at(begin)


@pytest.mark.parametrize(("until", "cause", "incidents"), [(None, "db: CPU", 1), (20, "No clear cause", 2)])
def test_a_return_without_a_trace_has_the_old_cause_only_while_that_lasts(night, until, cause, incidents):
    pages = night(after_a_fault_in_db(until).shift("frontend", LATENCY, 0.9, 23)).run(range(24)).pages
    assert pages[1].cause.startswith(cause)
    assert len({page.id for page in pages}) == incidents


def test_a_restart_before_the_second_analysis_does_not_bring_back_the_first_cause(night):
    running = night(then_orders(after_a_fault_in_db(), 22)).run(range(23))
    running.see(23)
    running.restart()
    assert running.repository.of_alert(running.firing.key) is None
    assert running.run([24]).repository.of_alert(running.firing.key).cause.startswith("orders: CPU")


@pytest.mark.parametrize(("again", "raised"), [(0.0, 0), (0.5, 10)])
def test_the_slow_tail_of_a_moving_average_is_no_new_fault_but_a_rise_on_top_of_it_is(again, raised):
    shop = Shop(history=240, length=60).shift("db", LATENCY, again, 50)
    shop.series["db", LATENCY][shop.history :] += np.r_[np.ones(10), 0.9 ** np.arange(50)]
    frame = without_aftermath(shop.observation(), shop.at(0), shop.at(12), shop.at(25)).frame
    assert np.count_nonzero(frame.values[frame.row_of[signal_id("db", LATENCY)]] > 0.07) == raised
