import socket
import socketserver
import ssl
import threading
import time
from contextlib import contextmanager

import pytest
import trustme

from connectors.endpoint import Endpoint, Secret, split_url
from connectors.errors import (
    InputError,
    RefusedError,
    RejectedError,
    TimedOutError,
    TooExpensiveError,
    UnavailableError,
)
from connectors.http import Session
from plugin.demo.harness.loopback import free_port


def reply(status=200, body=b"{}", *headers, length=None):
    lines = [f"HTTP/1.1 {status} X", f"Content-Length: {length or len(body)}", "Connection: close", *headers]
    return "\r\n".join(lines).encode() + b"\r\n\r\n" + body


@contextmanager
def server(*parts, pause=0.0, tls=None):
    """Sends `parts` with pauses between them, and keeps the head of each request."""
    heads = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            heads.append(b"".join(iter(self.rfile.readline, b"\r\n")).decode().lower())
            for part in parts:
                self.wfile.write(part)
                time.sleep(pause)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as running:
        running.daemon_threads = True
        running.handle_error = lambda *_: None
        if tls:
            running.socket = tls.wrap_socket(running.socket, server_side=True)
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        yield f"{'https' if tls else 'http'}://127.0.0.1:{running.server_address[1]}", heads
        running.shutdown()


def ask(url, **options):
    return Session(Endpoint("Prometheus", url, **options)).json("GET", "/api/v1/query")


def test_the_sub_path_headers_parameters_and_a_rotated_token_are_sent(tmp_path):
    token = tmp_path / "token"
    with server(reply()) as (url, heads):
        options = {"headers": {"X-Scope-OrgID": "7"}, "params": {"dedup": "a&b"}}
        session = Session(Endpoint("Prometheus", f"{url}/prom", Secret(file=token), **options))
        for text in ("old\n", "new\n"):
            token.write_text(text)
            session.json("GET", "/api/v1/query")
    assert heads[0].startswith("get /prom/api/v1/query?dedup=a%26b ")
    assert "x-scope-orgid: 7\r\n" in heads[0]
    assert ("bearer old\r\n" in heads[0], "bearer new\r\n" in heads[1]) == (True, True)


def test_a_proxy_in_the_environment_is_not_used_for_this_machine(monkeypatch):
    with server(reply()) as (proxy, proxied), server(reply()) as (url, direct):
        for name, value in (("http_proxy", proxy), ("no_proxy", ""), ("NO_PROXY", "")):
            monkeypatch.setenv(name, value)
        ask(url)
        ask("http://prometheus.invalid")
    assert (len(direct), [head.split()[1] for head in proxied]) == (
        1,
        ["http://prometheus.invalid/api/v1/query"],
    )


def test_network_errors_are_told_apart_whatever_words_the_url_holds(monkeypatch):
    with pytest.raises(UnavailableError, match="connection refused"):
        ask(f"http://127.0.0.1:{free_port()}/timed out/CERTIFICATE_VERIFY_FAILED")
    with server(b"") as (url, _), pytest.raises(UnavailableError, match="broke off"):
        ask(f"{url}/refused/resolve")
    with server(b"", reply(), pause=30) as (url, _), pytest.raises(TimedOutError):
        ask(url, timeout=0.1)
    with socket.create_server(("127.0.0.1", 0)) as plain:

        def answer_in_plain_http():
            with plain.accept()[0] as connection:
                connection.recv(65_536)
                connection.sendall(reply(400))

        threading.Thread(target=answer_in_plain_http, daemon=True).start()
        with pytest.raises(RefusedError, match="check the scheme"):
            ask(f"https://127.0.0.1:{plain.getsockname()[1]}")

    def no_such_host(*_args, **_options):
        raise socket.gaierror(socket.EAI_NONAME, "in another language")

    monkeypatch.setattr(socket, "getaddrinfo", no_such_host)
    with pytest.raises(UnavailableError, match="no such host"):
        ask("http://localhost:1")


def test_basic_auth():
    with server(reply()) as (url, heads):
        ask(url, username="aaa", password=Secret("aaaaa"))
    assert "authorization: basic ywfhomfhywfh\r\n" in heads[0]


def test_no_redirect_is_followed():
    with (
        server(reply()) as (elsewhere, heads),
        server(reply(307, b"", f"Location: {elsewhere}/x?key=1")) as (url, _),
        pytest.raises(RefusedError, match=f"redirects to {elsewhere}/x;"),
    ):
        ask(url, bearer_token=Secret("s3cret"))
    assert heads == []


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        (reply(429), UnavailableError, "429"),
        (reply(408), UnavailableError, "408"),
        (reply(302, b"", "Location: http://["), RefusedError, "redirects"),
        (reply(502, b"<html>bad gateway</html>"), UnavailableError, "answered 502."),
        (reply(401, b"bad token s3cret"), RefusedError, "check prometheus.bearer_token"),
        (reply(400, b'{"error": "parse error"}'), RejectedError, "parse error"),
        (reply(413, b"too large"), TooExpensiveError, "too large"),
        (reply(504), TimedOutError, "504"),
        (reply(200, b"<html><title>Grafana</title>"), RefusedError, "a page of Grafana"),
        (reply(200, b"<html>Sign in"), RefusedError, "login page"),
        (reply(302, b"", "Location: /login"), RefusedError, "login page"),
        (reply(200, b'{"data": ['), UnavailableError, "cut off"),
        (reply(200, b'{"data": [', length=99), UnavailableError, "broke off"),
    ],
)
def test_each_failure_is_sorted_and_named_without_secrets(answer, error, words):
    with server(answer) as (url, _), pytest.raises(error, match=words) as raised:
        ask(url, bearer_token=Secret("s3cret"), params={"key": "s3cret"})
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    "options",
    [
        {"bearer_token": Secret("s3cret+" * 100)},
        {"headers": {"X-Key": "s3cret+" * 100}},
        {"params": {"key": "s3cret+" * 100}},
        {"username": "me", "password": Secret("s3cret+" * 100)},
    ],
)
def test_a_secret_that_the_server_echoes_is_hidden(options):
    echo = b"no entry for " + b"s3cret+" * 100 + b" or " + b"s3cret%2B" * 100
    with server(reply(401, echo)) as (url, _), pytest.raises(RefusedError, match="no entry") as raised:
        ask(url, **options)
    assert "s3cret" not in str(raised.value)


def test_the_systems_authorities_are_trusted(tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "system.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "system.pem"))
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    with server(reply(), tls=context) as (url, _):
        assert ask(url) == {}


def test_a_server_that_hangs_up_during_the_handshake_is_only_unavailable():
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def hang_up():
            with listener.accept()[0] as connection:
                connection.recv(65_536)

        threading.Thread(target=hang_up, daemon=True).start()
        with pytest.raises(UnavailableError, match="broke off"):
            ask(f"https://127.0.0.1:{listener.getsockname()[1]}")


def test_the_deadline_covers_an_answer_that_trickles():
    trickle = (reply(200, b"", length=10_000), *[b" "] * 10_000)
    with server(*trickle, pause=0.05) as (url, _), pytest.raises(TimedOutError, match=r"within 0\.3 s"):
        ask(url, timeout=0.3)


def test_a_token_with_a_line_break_is_refused_unseen():
    with pytest.raises(InputError, match="characters that HTTP forbids") as raised:
        Endpoint("Prometheus", "http://127.0.0.1", Secret("s3cret\nX-Other: 1")).request_headers()
    assert "s3cret" not in str(raised.value)


def test_tls_is_verified_and_a_client_certificate_is_presented(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    ca_file, cert_file = tmp_path / "ca.pem", tmp_path / "client.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("client.example").private_key_and_cert_chain_pem.write_to_path(cert_file)
    with server(reply(), tls=context) as (url, heads):
        with pytest.raises(RefusedError, match="is not trusted"):
            ask(url, cert_file=cert_file)
        with pytest.raises((RefusedError, UnavailableError)):
            ask(url, ca_file=ca_file)
        assert ask(url, ca_file=ca_file, cert_file=cert_file) == {}
    assert len(heads) == 1


@pytest.mark.parametrize(
    ("pasted", "root"),
    [
        ("prom:9090", "http://prom:9090"),
        (" https://prom/ ", "https://prom"),
        ("http://prom:9090/graph?g0.expr=up#x", "http://prom:9090"),
        ("http://prom/query?g0.expr=up", "http://prom"),
        ("http://mimir/prometheus/api/v1/", "http://mimir/prometheus"),
        ("vm:8481/select/0/prometheus/api/v1/query_range?query=up", "http://vm:8481/select/0/prometheus"),
        ("http://[::1]:9090/alerts", "http://[::1]:9090"),
        (
            "http://kube/api/v1/namespaces/mon/services/prom:9090/proxy/graph",
            "http://kube/api/v1/namespaces/mon/services/prom:9090/proxy",
        ),
    ],
)
def test_urls_as_people_paste_them(pasted, root):
    assert split_url(pasted, "Prometheus") == (root, "", "")


def test_credentials_leave_the_url():
    assert split_url("https://me:p%40ss@prom/x", "Prometheus") == ("https://prom/x", "me", "p@ss")
    with pytest.raises(ValueError, match="'ftp://prom' is not an HTTP URL"):
        split_url("ftp://me:pass@prom", "Prometheus")


def test_an_answer_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("connectors.http.MAX_ANSWER_BYTES", 2**20)
    with server(reply(200, b" " * 2**21)) as (url, _), pytest.raises(TooExpensiveError, match="1 MB at once"):
        ask(url)
