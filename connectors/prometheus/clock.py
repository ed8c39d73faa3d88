"""The server's time. Samples and alerts carry it, and this machine's clock may be wrong or may step."""

import time

from connectors.times import format_duration

MEASURE_EVERY = 10.0
TOLERANCE = 1.5
"""Seconds within which two clocks count as one. VictoriaMetrics tells its time in whole seconds."""
NOTABLE_SKEW = 5.0


class ServerClock:
    """Runs on the monotonic clock between two measurements, so a step of the wall clock does not move it."""

    def __init__(self) -> None:
        self._offset: float | None = None
        self._tried_at = -float("inf")
        self._wall_offset = 0.0

    def now(self) -> float:
        """In Unix seconds; this machine's time until the server has told its own."""
        offset = self._offset
        return time.time() if offset is None else time.monotonic() + offset

    @property
    def skew(self) -> float:
        """The seconds by which this machine's clock is ahead of the server's."""
        return time.time() - self.now()

    @property
    def is_due(self) -> bool:
        stepped = abs(time.time() - time.monotonic() - self._wall_offset) > TOLERANCE
        return stepped or not 0 <= time.monotonic() - self._tried_at < MEASURE_EVERY

    def asking(self) -> float:
        """Call it before asking the server its time. Returns what `told` needs."""
        self._tried_at = asked_at = time.monotonic()
        self._wall_offset = time.time() - asked_at
        return asked_at

    def told(self, server_time: float, asked_at: float) -> None:
        """The server read its clock at some moment between `asked_at` and now."""
        answered_at = time.monotonic()
        wall_offset = time.time() - answered_at
        least, most = server_time - answered_at, server_time - asked_at
        # Of the times that the answer allows, the earliest can never lie in the server's future.
        self._offset = wall_offset if least - TOLERANCE <= wall_offset <= most + TOLERANCE else least

    def problem(self) -> str:
        """A sentence on the skew; empty while it is small."""
        skew = self.skew
        if abs(skew) < NOTABLE_SKEW:
            return ""
        return (
            f"This machine's clock is {format_duration(round(abs(skew)))} "
            f"{'ahead of' if skew > 0 else 'behind'} Prometheus's; check NTP on both."
        )
