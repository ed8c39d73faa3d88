from plugin.web import health


def test_without_memory_for_a_request_it_is_not_ready_and_the_status_says_why(serving, monkeypatch):
    client, runtime = serving()
    monkeypatch.setattr(type(runtime), "started", True)
    assert client.get("/readyz").status_code == 200
    monkeypatch.setattr(health, "_REQUEST_BYTES", 2**60)
    assert client.get("/readyz").status_code == 503
    assert "out of memory" in client.get("/api/v1/status").json()["problems"]["requests"]
