"""The demo's last act: a memory leak, and the warning that comes before its alert."""

import time
from collections.abc import Callable

from plugin.demo.harness.loopback import wait_for
from plugin.demo.shop import Fault
from plugin.demo.stage import Foreshock, Stage

CONFIG = {"predict": {"lead": "12s", "max_false_warnings_per_day": 10_000}}
"""For the service: the demo's leak takes seconds where a real one takes hours, and in its three
minutes of validation a single false warning would count as 500 a day."""
LEAKING = "cart"
RULE = {"alert": "MemoryHigh", "expr": f'process_resident_memory_bytes{{service="{LEAKING}"}} > {2**29}'}
"""At 512 MiB. It gives the warning a limit, and so the time that is left."""
_PREFIX = "Early warning. "
_SECONDS_TO_TRAIN = 240


def wait_for_predictor(service: Foreshock) -> float:
    """Waits for a trained model, and returns the end of the history that it was trained on."""
    metric = "foreshock_predictor_trained_timestamp_seconds"
    return wait_for(lambda: service.metric(metric), "the predictor", _SECONDS_TO_TRAIN, 0.3)


def show_warning(stage: Stage, service: Foreshock, note: Callable[[str], None]) -> str:
    """Starts the leak, and returns the warning in the service's words. The service needs CONFIG."""
    note("Waiting for the early-warning model, which trains in the background.")
    wait_for_predictor(service)
    note(f"Leaking memory in {LEAKING}. Waiting for an early warning, about 25 s.")
    stage.shop.inject(Fault(LEAKING, "leak", time.time()))

    def warned() -> str:
        lines = (line for line in service.log.splitlines() if f"{_PREFIX}{LEAKING}: memory" in line)
        return next((line[line.index(_PREFIX) :] for line in lines), "")

    return wait_for(warned, "the early warning", 120, 0.3)
