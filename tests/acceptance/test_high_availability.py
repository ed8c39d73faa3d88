"""Two Prometheus replicas and two clustered Alertmanagers, on kube-prometheus-stack's timers."""

import random
import time
from contextlib import ExitStack

import pytest
import requests
import yaml

from plugin.demo.harness.loopback import HOST, Pager, TextServer, free_port, wait_for
from plugin.demo.harness.servers import paging
from plugin.demo.shop import Shop, scrape_config
from tests.acceptance.harness import Service, held, send_alert

STEADY, BRIEF, FLAPPING, GROUPS = 300, 200, 100, 50
RUN_SECONDS, LOOK_EVERY = 300, 2


def schedule(rng):
    """For each alert, the intervals in which its condition holds."""
    spans = [[(rng.uniform(0, 150), 240)] for _ in range(STEADY)]
    for _ in range(BRIEF):
        spans.append([(start := rng.uniform(0, 150), start + rng.uniform(31, 90))])
    for _ in range(FLAPPING):
        start, period = rng.uniform(0, 30), rng.uniform(62, 70)
        spans.append([(start + n * period, start + n * period + 31) for n in range(3)])
    return spans


def rule_file(folder):
    """Each group is evaluated at its own offset. `Control` is the same alert, at a severity that we skip."""
    groups = [
        {
            "name": f"group{group}",
            "interval": "30s",
            "rules": [
                {"alert": name, "expr": f'broken{{group="{group}"}} > 0', "labels": {"severity": severity}}
                for name, severity in (("Real", "critical"), ("Control", "info"))
            ],
        }
        for group in range(GROUPS)
    ]
    folder.mkdir()
    (folder / "groups.yml").write_text(yaml.safe_dump({"groups": groups}))
    return str(folder / "groups.yml")


def revived_alerts(alertmanagers, pair, seconds):
    """Those that an Alertmanager holds, twice in a row, while no Prometheus fires them.

    Only such an alert can page because of us. Counting pages cannot tell: a cluster repeats some by itself.
    """
    revived, before, end = set(), set(), time.monotonic() + seconds
    while time.monotonic() < end:
        orphans = {alert["labels"]["n"] for one in alertmanagers for alert in held(one, "Real")}
        for server in pair:
            alerts = requests.get(f"{server.url}/api/v1/alerts", timeout=30).json()["data"]["alerts"]
            orphans -= {alert["labels"]["n"] for alert in alerts if alert["labels"]["alertname"] == "Real"}
        revived, before = revived | (orphans & before), orphans
        time.sleep(LOOK_EVERY)
    return revived


@pytest.mark.soak
@pytest.mark.prometheus_only("it is about an HA pair of Prometheus servers")
@pytest.mark.timeout(900)
@pytest.mark.parametrize("group_wait", ["30s", "25s"], ids=["in_step_with_the_rules", "out_of_step"])
def test_first_pages_carry_the_cause_and_we_cause_no_extra_page(
    tmp_path, make_prometheus, make_alertmanager, group_wait
):
    spans, shop, began = schedule(random.Random(1)), Shop(), float("inf")

    def expose(_path, _body):
        now = time.time() - began
        return "".join(
            f'broken{{n="{n}",group="{n % GROUPS}"}} {int(any(a <= now < b for a, b in own))}\n'
            for n, own in enumerate(spans)
        )

    with ExitStack() as stack:
        pager, switches, exporter = map(
            stack.enter_context, (Pager(), TextServer(expose), TextServer(shop.expose))
        )
        config = paging(pager.url, group_wait, group_interval="30s")
        config["route"]["group_by"] = ["alertname", "n"]
        gossip = [f"{HOST}:{free_port()}" for _ in range(2)]
        alertmanagers = [
            stack.enter_context(
                make_alertmanager(
                    tmp_path / f"am{n}",
                    config,
                    flags=[
                        f"--cluster.listen-address={gossip[n]}",
                        f"--cluster.advertise-address={gossip[n]}",
                        f"--cluster.peer={gossip[0]}",
                    ],
                )
            )
            for n in range(2)
        ]
        history = shop.history(time.time() - 1800, time.time(), step=5)
        scrapes = [
            scrape_config(exporter.address),
            {"job_name": "switches", "static_configs": [{"targets": [switches.address]}]},
        ]
        pair = [
            stack.enter_context(
                make_prometheus(
                    tmp_path / f"prometheus{n}",
                    scrape_configs=scrapes,
                    interval="5s",
                    rule_files=[rule_file(tmp_path / f"rules{n}")],
                    alertmanagers=[alertmanager.address for alertmanager in alertmanagers],
                    external_labels={"cluster": "eu"},
                ).backfill(history)
            )
            for n in range(2)
        ]
        urls = ("--prometheus", pair[0].url, "--alertmanager", ",".join(one.url for one in alertmanagers))
        service = stack.enter_context(Service(tmp_path / "foreshock", *urls)).wait_until_watching()
        wait_for(lambda: all("gossip settled" in one.log for one in alertmanagers), "the cluster")
        began = time.time() + 10
        revived = revived_alerts(alertmanagers, pair, RUN_SECONDS)
        posts = service.metric("foreshock_enrichments_total", outcome="posted")
        pages = {name: pager.alerts(name) for name in ("Real", "Control")}
        # The watch does see what it is looking for.
        send_alert(alertmanagers[0], "Real", n="planted")
        assert "planted" in revived_alerts(alertmanagers, pair, 4 * LOOK_EVERY)

    first = {alert["labels"]["n"]: alert for alert in reversed(pages["Real"])}
    carried = {int(n) for n, alert in first.items() if "foreshock_cause" in alert["annotations"]}
    steady = len(carried & set(range(STEADY)))
    print(f"\nFirst pages with the cause, with a group_wait of {group_wait}:")
    for kind, numbers in (
        ("lasting", range(STEADY)),
        ("brief", range(STEADY, STEADY + BRIEF)),
        ("flapping", range(STEADY + BRIEF, len(spans))),
    ):
        print(f"  {len(carried.intersection(numbers))} of {sum(str(n) in first for n in numbers)} {kind}")
    print(
        f"{posts:.0f} re-posts revived {len(revived)} alerts."
        f"\nPages: {len(pages['Real'])}, and {len(pages['Control'])} for the controls."
    )
    assert {str(n) for n in range(STEADY)} <= first.keys()
    assert steady >= 0.99 * STEADY
    assert not revived
