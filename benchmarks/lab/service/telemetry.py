"""What a service measures. This base measures nothing, like a dependency that others run."""

from collections.abc import Callable, Mapping
from typing import Any

Config = Mapping[str, Any]


class Telemetry:
    def __init__(self, config: Config) -> None:
        self.config = config

    def page(self) -> bytes | None:
        """The answer to /metrics on the service's own port, if it has one."""
        return None

    def active(self, change: int) -> None: ...

    def served(self, route: str, status: int, seconds: float) -> None: ...

    def called(self, peer: str, status: int | None, error: str | None, seconds: float) -> None: ...

    def queried(self, statement: str, error: str | None, seconds: float) -> None: ...

    def pool(self, size: int, used: Callable[[], int], waiting: Callable[[], int]) -> None: ...

    def looked_up(self, *, hit: bool) -> None: ...

    def published(self, error: str | None, seconds: float) -> None: ...

    def consumed(self, seconds: float) -> None: ...
