import os
import time

import pytest

from plugin.compute.subprocess import Child, TrainingError
from tests.support import child_work


def test_work_runs_elsewhere_at_low_priority_and_reports_progress():
    shares = []
    process, niceness = Child(500)(child_work.describe_process, progress=shares.append)
    assert process != os.getpid()
    assert niceness == min(os.nice(0) + 10, 19)
    assert shares == [0.5]


def test_work_over_the_memory_limit_is_ended_and_the_setting_named():
    with pytest.raises(TrainingError, match=r"more than 100 MB; raise predict\.memory_megabytes"):
        Child(100)(child_work.hold, 150, progress=print)


def test_an_exception_becomes_one_sentence():
    with pytest.raises(TrainingError, match=r"^Training failed: ValueError: negative count\.$"):
        Child(500)(child_work.hold, -1, progress=print)


def test_stopping_ends_the_work_and_refuses_more():
    child, began = Child(500), time.monotonic()
    for _ in range(2):
        with pytest.raises(TrainingError, match="was stopped"):
            child(child_work.hold, 1, progress=lambda share: child.stop())
    assert time.monotonic() - began < child_work.HOLD_SECONDS
