"""Runs the service until it is told to stop."""

import logging
import signal
import socket
from types import FrameType

import uvicorn

from connectors.errors import InputError
from plugin import __version__
from plugin.config import Settings
from plugin.service.runtime import Runtime, opened
from plugin.web.app import create_app
from plugin.web.guard import require_protection

log = logging.getLogger(__name__)

_REQUEST_DRAIN_SECONDS = 5
_MAX_CONNECTIONS = 256


class _Server(uvicorn.Server):
    def __init__(self, runtime: Runtime) -> None:
        config = uvicorn.Config(
            create_app(runtime),
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            lifespan="off",
            ws="none",
            limit_concurrency=_MAX_CONNECTIONS,
            timeout_graceful_shutdown=_REQUEST_DRAIN_SECONDS,
        )
        super().__init__(config)
        self._runtime = runtime

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Uvicorn's own handler raises the signal again on the way out, before we could save anything.
        self._runtime.stopping = self.should_exit = True


def run_service(settings: Settings) -> bool:
    """Returns whether a task is still running, because it outlasted the time for draining."""
    require_protection(settings)
    with opened(settings) as runtime, _listening(settings) as listener:
        server = _Server(runtime)
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, server.handle_exit)
        runtime.tasks.start()
        log.info("Foreshock %s listens on http://%s.", __version__, settings.listen)
        if settings.dry_run:
            log.info("Dry run: nothing is written to any server.")
        elif not settings.alertmanager.urls:
            log.info("No Alertmanager is set, so incidents are analysed but no page is enriched.")
        server.run(sockets=[listener])
    log.info("Stopped.")
    return runtime.tasks.busy


def _listening(settings: Settings) -> socket.socket:
    host, port = settings.address
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError(f"Cannot listen on {settings.listen}: {reason}; give another --listen.") from None
