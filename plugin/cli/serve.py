"""`foreshock serve`"""

import logging
import os
import threading
import time
from typing import Annotated

import typer

from connectors.safe_text import printable
from plugin.cli import common


def serve(
    prometheus: common.PrometheusUrl = None,
    alertmanager: common.AlertmanagerUrls = None,
    grafana: common.GrafanaUrl = None,
    listen: common.Listen = None,
    data: common.Data = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Analyse alerts, but write nothing to Alertmanager or Grafana.")
    ] = False,
    config: common.Config = None,
) -> None:
    """Run the service, which adds the cause to each alert.

    It also proposes alerting rules, gives early warnings and serves a web page for each incident.

    \b
    Example:
      foreshock serve --prometheus http://prometheus:9090 \\
                      --alertmanager http://alertmanager:9093
    """
    flags = common.service_flags(prometheus, alertmanager, grafana, listen, data)
    settings = common.settings_from(config, {**flags, "dry_run": dry_run or None})
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("plugin").setLevel(logging.INFO)
    from plugin.compute.garbage import collect_rarely
    from plugin.web.server import run_service

    collect_rarely()
    if run_service(settings) or _a_thread_hangs():
        # All is saved by now, but Python would wait for the work, even on a pool's daemon threads.
        logging.shutdown()
        os._exit(0)


def _a_thread_hangs() -> bool:
    """Whether a thread that is no daemon, such as a request's, is still alive after a second."""
    deadline = time.monotonic() + 1
    for thread in threading.enumerate():
        if not thread.daemon and thread is not threading.current_thread():
            thread.join(max(deadline - time.monotonic(), 0.0))
            if thread.is_alive():
                return True
    return False


class _OneLine(logging.Formatter):
    """Keeps each message on one line, so that a label with a line break cannot forge a log line."""

    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return printable(super().formatMessage(record)).replace("\n", "\\n")
