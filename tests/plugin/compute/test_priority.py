import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from plugin.compute import priority as module
from plugin.compute.priority import Precedence


def test_background_work_pauses_between_its_parts_until_the_analysis_is_over(monkeypatch):
    monkeypatch.setattr(module, "_LONGEST_PAUSE", 600)
    precedence, begun, analysing, done = Precedence(), threading.Event(), threading.Event(), []

    def part(number):
        begun.set()
        analysing.wait(60)
        done.append(number)

    with ThreadPoolExecutor(1) as pool:
        background = pool.submit(list, precedence.map(part, range(3)))
        begun.wait(60)
        with precedence.taken():
            analysing.set()
            with pytest.raises(TimeoutError):
                background.result(0.2)
            assert done in ([], [0])
        background.result(60)
    assert done == [0, 1, 2]


def test_endless_analyses_do_not_starve_the_rest(monkeypatch):
    monkeypatch.setattr(module, "_LONGEST_PAUSE", 0.01)
    precedence, usual = Precedence(), sys.getswitchinterval()
    with precedence.taken():
        assert list(precedence.map(abs, [-1, -2])) == [1, 2]
    assert sys.getswitchinterval() == pytest.approx(usual, rel=0.01)
