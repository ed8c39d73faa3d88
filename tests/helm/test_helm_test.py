"""The failures of `helm test` that test_pods.py does not meet."""

import json

import yaml

from connectors.alertmanager import Alertmanager
from connectors.endpoint import Endpoint
from plugin.cli.helm_test import main
from plugin.demo.harness.loopback import HOST, TextServer, free_port, wait_for
from plugin.demo.harness.servers import paging


def standing_in(replicas, scraped_start=1700000000.25):
    """One server for both Foreshock and Prometheus."""
    sample = {"metric": {}, "value": [0, str(scraped_start)]}
    answers = {
        "/readyz": "{}",
        "/api/v1/status": json.dumps({"watching": True, "alertmanagers": replicas, "problems": {}}),
        "/metrics": "foreshock_process_start_time_seconds 1.70000000025e+09\n",
        "/api/v1/query": json.dumps(
            {"status": "success", "data": {"resultType": "vector", "result": [sample]}}
        ),
    }
    return TextServer(lambda path, _: answers[path.partition("?")[0]])


def check(folder, url, replicas=()):
    (folder / "settings.yml").write_text(yaml.safe_dump({"prometheus": url, "alertmanager": list(replicas)}))
    return main([url, f"--config={folder / 'settings.yml'}", "--wait=0"])


def test_one_url_for_a_cluster_of_two_fails(tmp_path, make_alertmanager, capsys):
    gossip = [f"{HOST}:{free_port()}" for _ in range(2)]

    def replica(own):
        flags = [f"--cluster.listen-address={gossip[own]}", f"--cluster.peer={gossip[0]}"]
        return make_alertmanager(tmp_path / str(own), paging("http://pager.invalid", "1s"), flags=flags)

    with replica(0) as one, replica(1) as other, standing_in([one.url, other.url]) as server:
        wait_for(lambda: Alertmanager(Endpoint("Alertmanager", one.url)).status().peers == 2, "the cluster")
        assert check(tmp_path, server.url, [one.url, other.url]) == 0
        assert check(tmp_path, server.url, [one.url]) == 1
    assert "FAILED Alertmanager has 2 replicas and alertmanager.urls finds 1" in capsys.readouterr().out


def test_the_samples_of_another_foreshock_do_not_count(tmp_path, capsys):
    with standing_in([], scraped_start=1700000001.25) as server:
        assert check(tmp_path, server.url) == 1
    assert "FAILED Prometheus does not scrape it." in capsys.readouterr().out


def test_a_service_that_is_not_ready_fails_in_one_line(tmp_path, capsys):
    with TextServer(lambda *_: None) as server:
        assert check(tmp_path, server.url) == 1
    (line,) = capsys.readouterr().out.splitlines()
    assert line.startswith(f"FAILED Foreshock at {server.url}")
