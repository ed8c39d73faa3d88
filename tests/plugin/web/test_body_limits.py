import asyncio
import json
import resource
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st

from plugin.config import Settings
from plugin.demo.harness.loopback import free_port
from plugin.demo.harness.servers import Server
from plugin.incidents.active_alerts import MAX_PUSHED
from plugin.web import body_limits, guard
from plugin.web.body_limits import MAX_BODY_BYTES, BodyLimits, excess

TEXT = st.text('{}[],"\\:aé', max_size=6)
JSON = st.recursive(
    TEXT, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TEXT, inner, max_size=4)
)
# The web application alone: no task runs, so only requests take memory.
SERVE = """
import sys, uvicorn
from plugin.config import Settings
from plugin.service.runtime import opened
from plugin.web.app import create_app

with opened(Settings(data=sys.argv[1], prometheus={"url": sys.argv[2]})) as runtime:
    type(runtime).started = True
    uvicorn.run(create_app(runtime), host="127.0.0.1", port=int(sys.argv[3]), lifespan="off")
"""


def containers(value):
    if isinstance(value, str):
        return 0
    return 1 + sum(map(containers, value.values() if isinstance(value, dict) else value))


@given(JSON)
def test_objects_and_arrays_are_counted_as_a_parser_finds_them(value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(body_limits, "_CHUNK", 3)
        body, count = json.dumps([value]).encode(), containers([value])
        assert not excess(body, BodyLimits(count, 1000))
        assert "objects and arrays" in excess(body, BodyLimits(count - 1, 1000))


def test_another_encoding_cannot_hide_them():
    assert "UTF-8" in excess(
        json.dumps(["∀", *[{}] * 20], ensure_ascii=False).encode("utf-16"), BodyLimits(9, 99)
    )


def test_a_costly_body_is_refused_with_its_reason(serving):
    client, _ = serving()
    many = {str(n): 1 for n in range(20_000)}
    for path, body, status, words in (
        ("webhook", {"alerts": [{}] * 200_000}, 413, "100,000 JSON objects"),
        ("webhook", {"alerts": [{"labels": many}]}, 422, "at most 1,000"),
        ("analyses", many, 413, "10,000 JSON values"),
    ):
        answer = client.post(f"/api/v1/{path}", json=body)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True)


def test_large_bodies_take_turns_and_a_stalled_one_loses_its_turn(monkeypatch):
    monkeypatch.setattr(guard, "BODY_SECONDS", 0.05)
    events = []

    async def app(scope, _receive, _send):
        events.append(scope["name"])

    guarded = guard.Guard(app, Settings())

    async def post(name, size, ends):
        parts = [{"type": "http.request", "body": b" " * size, "more_body": True}]
        parts += [{"type": "http.request"}] * ends

        async def receive():
            return parts.pop(0) if parts else await asyncio.Future()

        async def send(message):
            events.extend([(name, message["status"])] if "status" in message else [])

        scope = {"type": "http", "method": "POST", "path": guard.WEBHOOK_PATH, "headers": [], "name": name}
        await guarded(scope, receive, send)

    async def three_at_once_and_one_later():
        large = body_limits.SMALL_BODY_BYTES + 1
        await asyncio.gather(
            post("stalled", large, False), post("waiting", large, True), post("small", 9, True)
        )
        await post("later", large, True)

    asyncio.run(three_at_once_and_one_later())
    assert events[0] == "small"
    assert "waiting" not in events[: events.index(("stalled", 408))]
    assert events[-1] == "later"


def storm():
    """As many alerts as are taken, each as Grafana's alerting sends it, near the limit of size."""
    labels = {f"label_{n}": f"value-{n}" for n in range(30)}
    alert = {"annotations": {"summary": "[ labels={a=1, b=2} ], " * 34}, "values": {"A": 1, "B": 2}}
    alerts = [alert | {"labels": labels | {"alertname": "Down", "pod": str(n)}} for n in range(MAX_PUSHED)]
    return json.dumps({"alerts": alerts}).encode()


def web_server(folder):
    server = Server(folder)
    server.ready_path = "/healthz"
    no_prometheus = f"http://127.0.0.1:{free_port()}"
    server.command = [sys.executable, "-c", SERVE, str(folder / "data"), no_prometheus, str(server.port)]
    return server


def allow_more_memory(server, size):
    process = psutil.Process(server.process.pid)
    process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + size, resource.RLIM_INFINITY))


caps_memory = pytest.mark.skipif(
    sys.platform != "linux", reason="only Linux can cap a running process's memory"
)


@pytest.mark.soak
@caps_memory
def test_under_a_tight_memory_cap_it_is_not_ready_and_the_status_says_why(tmp_path):
    with web_server(tmp_path) as server:
        allow_more_memory(server, 2 * 2**20)
        assert requests.get(f"{server.url}/readyz", timeout=60).status_code == 503
        status = requests.get(f"{server.url}/api/v1/status", timeout=60)
        assert "out of memory" in status.json()["problems"]["requests"]
        allow_more_memory(server, 2**30)
        assert requests.get(f"{server.url}/readyz", timeout=60).status_code == 200


@pytest.mark.soak
@caps_memory
def test_under_a_memory_cap_costly_bodies_are_refused_and_a_storm_is_taken(tmp_path):
    server = web_server(tmp_path)

    def post(body, path="webhook"):
        headers = {"Content-Type": "application/json"}
        return requests.post(f"{server.url}/api/v1/{path}", body, headers=headers, timeout=120).status_code

    empty_objects = b'{"alerts":[%b{}]}' % (b"{}," * 10_000_000)
    numbers = b",".join(b'"%d":1' % n for n in range(1_000_000))
    with server:
        assert post(b'{"alerts":[]}') == 202
        allow_more_memory(server, 450 * 2**20)
        with ThreadPoolExecutor(16) as pool:
            assert set(pool.map(post, [empty_objects] * 16)) == {413}
        assert post(b'{"alerts":[{"labels":{%b}}]}' % numbers) == 422
        assert post(b"{%b}" % numbers, "analyses") == 413
        assert 0.9 * MAX_BODY_BYTES < len(body := storm()) < MAX_BODY_BYTES
        assert post(body) == 202
        assert "MemoryError" not in server.log
