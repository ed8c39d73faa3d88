"""The shop as a server of its own, for the Compose file: it breaks on a schedule, and prints each page."""

import argparse
import itertools
import json
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import yaml
from prometheus_client.exposition import ThreadingWSGIServer

from plugin.demo.shop import Fault, Shop

_CULPRITS = ("orders-db", "payments", "cart")
# Far enough apart to be separate incidents, and for the alert not to count as flapping.
_FAULT_EVERY, _FAULT_SECONDS = 1200.0, 180.0


def faults(first: float) -> Iterator[Fault]:
    for number, culprit in enumerate(itertools.cycle(_CULPRITS)):
        start = first + number * _FAULT_EVERY
        yield Fault(culprit, "cpu", start, start + _FAULT_SECONDS)


def application(shop: Shop) -> WSGIApplication:
    def answer(request: WSGIEnvironment, start: StartResponse) -> list[bytes]:
        if request["REQUEST_METHOD"] == "POST":
            page = json.loads(request["wsgi.input"].read(int(request["CONTENT_LENGTH"])))
            shown = [{part: alert[part] for part in ("labels", "annotations")} for alert in page["alerts"]]
            print(yaml.safe_dump({"page": shown}, sort_keys=False, allow_unicode=True, width=200), flush=True)
            text: str | None = ""
        else:
            text = shop.expose(request["PATH_INFO"])
        start("404 Not Found" if text is None else "200 OK", [("Content-Type", "text/plain; version=0.0.4")])
        return [(text or "").encode()]

    return answer


class _Unlogged(WSGIRequestHandler):
    def log_message(self, *_args: Any) -> None:
        """Logs nothing, since scrapes would bury the pages."""


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("listen", metavar="HOST:PORT")
    parser.add_argument("--calm", type=float, default=300.0, help="seconds until the first fault")
    arguments = parser.parse_args(argv)
    host, _, port = arguments.listen.rpartition(":")
    shop = Shop()
    server = make_server(host, int(port), application(shop), ThreadingWSGIServer, _Unlogged)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with suppress(KeyboardInterrupt):
        for fault in faults(time.time() + arguments.calm):
            pause = max(fault.start - time.time(), 0.0)
            print(f"In {pause:.0f} s, {fault.service} is overloaded. Only checkout has an alert.", flush=True)
            shop.inject(fault)
            time.sleep(max(fault.end - time.time(), 0.0))


if __name__ == "__main__":
    main()
