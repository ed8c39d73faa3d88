"""The Compose file's services as local processes, but for Grafana. Too slow for `make test`."""

import json
import re
import sys
from contextlib import ExitStack
from pathlib import Path

from plugin.demo.harness.loopback import wait_for
from plugin.demo.harness.servers import Server
from tests.packaging.tools import ROOT, run, tool
from tests.support.grafana_standin import PASSWORD, USER, GrafanaStandIn

PORTS = {"foreshock": 9797, "shop": 8080, "prometheus": 9090, "alertmanager": 9093}


def test_the_shop_breaks_and_its_log_shows_a_page_with_the_cause(tmp_path, program):
    services = json.loads(run(tool("docker-compose"), "config", "--format", "json", cwd=ROOT).stdout)[
        "services"
    ]
    servers = {name: Server(tmp_path / name) for name in PORTS}
    addresses = {f"{name}:{port}": servers[name].address for name, port in PORTS.items()}

    def localised(text):
        return re.sub("|".join(addresses), lambda found: addresses[found[0]], text)

    for name in ("prometheus", "alertmanager"):
        server = servers[name]
        for volume in (one for one in services[name]["volumes"] if one["type"] == "bind"):
            text = localised(Path(volume["source"]).read_text())
            (server.folder / Path(volume["target"]).name).write_text(text)
        flags = [re.sub(f"=(/etc)?/{name}", f"={server.folder}", flag) for flag in services[name]["command"]]
        server.command = [str(program(name)), *flags, f"--web.listen-address={server.address}"]
    shop, service = servers["shop"], servers["foreshock"]
    shop.command = [sys.executable, *services["shop"]["entrypoint"][1:-1], shop.address, "--calm=120"]
    service.command = [sys.executable, "-m", "plugin", "serve", f"--listen={service.address}"]
    shop.ready_path, service.ready_path = "/cart", "/readyz"

    with GrafanaStandIn() as grafana, ExitStack() as stack:
        service.environment = {name: localised(v) for name, v in services["foreshock"]["environment"].items()}
        service.environment |= {
            "FORESHOCK_DATA": str(service.folder),
            "FORESHOCK_GRAFANA_URL": grafana.settings["url"],
            "FORESHOCK_GRAFANA_USERNAME": USER,
            "FORESHOCK_GRAFANA_PASSWORD": PASSWORD,
        }
        for server in servers.values():
            stack.enter_context(server)
        run(sys.executable, "-m", "plugin.cli.helm_test", service.url, env=service.environment)
        wait_for(lambda: "alertname: CheckoutSlow" in shop.log, "the page", 240, 1)

    assert "foreshock_cause: 'orders-db: " in shop.log
    assert "http://localhost:9797/incidents/" in shop.log
