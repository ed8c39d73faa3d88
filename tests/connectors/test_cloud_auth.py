"""The real libraries with dummy credentials, against token servers and backends on loopback."""

import base64
import json
import os
import socket
import ssl
import sys

import pytest
import requests
import trustme

from connectors import cloud_auth
from connectors.cloud_auth import BearerToken
from connectors.endpoint import Endpoint, aws_region_of
from connectors.errors import InputError, RefusedError, UnavailableError
from connectors.http import Session
from connectors.prometheus import Prometheus
from connectors.prometheus.backend import identify
from plugin.config import load_settings
from plugin.config.servers import PrometheusSettings
from tests.support.backends import Proxy
from tests.support.other_backends import Amazon, ExactNames, success

AMAZON = "https://aps-workspaces.eu-west-1.amazonaws.com/workspaces/ws-1"


@pytest.fixture(autouse=True)
def _no_real_credentials(monkeypatch, tmp_path):
    """No library sees this machine's credentials, asks a metadata service, or leaves loopback."""
    for name in list(os.environ):
        if (
            name.upper().startswith(("AWS_", "AZURE_", "GOOGLE_", "IDENTITY_", "MSI_"))
            or "PROXY" in name.upper()
        ):
            monkeypatch.delenv(name)
    for name, value in {
        "HOME": tmp_path,
        "CLOUDSDK_CONFIG": tmp_path,
        "BOTO_CONFIG": tmp_path / "none",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_GCE_CHECK": "true",
        "AZURE_TOKEN_CREDENTIALS": "WorkloadIdentityCredential",
    }.items():
        monkeypatch.setenv(name, str(value))
    resolve = socket.getaddrinfo

    def only_loopback(host, *rest, **options):
        assert host == "127.0.0.1", f"a library tried to reach {host}"
        return resolve(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    cloud_auth.authenticator.cache_clear()


def connect(backend, **settings):
    backend.fault = lambda path, _: success({"result": []} if path.endswith("query") else ["a"])
    return Prometheus(PrometheusSettings(url=f"{backend.url}/workspaces/ws-1", **settings).endpoint())


def issuer():
    server = Proxy("")
    token = {"access_token": "t0ken", "token_type": "Bearer", "expires_in": 3600}
    server.fault = lambda *_: (200, json.dumps(token).encode(), {"Content-Type": "application/json"})
    return server


@pytest.fixture
def backend():
    with ExactNames("") as server:
        server.token = "t0ken"
        yield server


def test_amazon_accepts_the_signature_of_a_body_and_of_a_url(monkeypatch):
    pytest.importorskip("botocore")
    with Amazon("") as amazon:
        prometheus = connect(amazon, auth="sigv4", sigv4_region=Amazon.region, params={"x": "a b+c"})
        with pytest.raises(RefusedError, match="No AWS credentials"):
            prometheus.probe()
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", Amazon.key)
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", Amazon.secret)
        monkeypatch.setenv("AWS_SESSION_TOKEN", "dummy-session")
        prometheus.probe()
        assert prometheus.label_values("job", 0, 1, 'up{a=~"zürich db|*~+"}') == ["a"]
        assert amazon.seen[-1][0].headers["X-Amz-Security-Token"] == "dummy-session"

        with pytest.raises(RefusedError, match=r"does not match.*behind prometheus\.auth"):
            connect(amazon, auth="sigv4", sigv4_region="us-east-1").probe()


def test_google_gets_one_token_for_a_service_account(monkeypatch, tmp_path, backend):
    pytest.importorskip("google.auth")
    key = trustme.CA(key_type=trustme.KeyType.RSA).private_key_pem.bytes().decode()
    with issuer() as tokens:
        account = {"type": "service_account", "project_id": "dummy", "client_email": "dummy@example.com"}
        (tmp_path / "key.json").write_text(
            json.dumps(account | {"private_key": key, "token_uri": tokens.url})
        )
        monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "key.json"))
        for _ in range(2):
            connect(backend, auth="google").probe()
    ((_, _, asked),) = tokens.seen
    claims = json.loads(base64.urlsafe_b64decode(asked["assertion"].split(".")[1] + "=="))
    assert claims["scope"] == cloud_auth.GOOGLE_SCOPE


def test_azure_exchanges_a_workload_identity_for_a_token(monkeypatch, tmp_path, backend):
    pytest.importorskip("azure.identity")
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    (tmp_path / "federated").write_text("dummy-assertion")
    tokens = issuer()
    tokens._server.socket = context.wrap_socket(tokens._server.socket, server_side=True)
    for name, value in {
        "AZURE_AUTHORITY_HOST": tokens.url.replace("http:", "https:"),
        "AZURE_TENANT_ID": "dummy-tenant",
        "AZURE_CLIENT_ID": "dummy-client",
        "AZURE_FEDERATED_TOKEN_FILE": tmp_path / "federated",
        "REQUESTS_CA_BUNDLE": tmp_path / "ca.pem",
    }.items():
        monkeypatch.setenv(name, str(value))
    with tokens:
        connect(backend, auth="azure").probe()
    ((_, path, asked),) = tokens.seen
    assert (path, asked["scope"]) == ("/dummy-tenant/oauth2/v2.0/token", cloud_auth.AZURE_SCOPE)


def test_oauth2_sends_the_clients_credentials_and_keeps_them_out_of_errors(backend):
    pytest.importorskip("authlib")
    with issuer() as tokens:
        client = {"auth": "oauth2", "oauth2_token_url": tokens.url, "oauth2_client_id": "me"}
        connect(backend, **client, oauth2_client_secret="s3cret", oauth2_scopes="a,b").probe()
        ((sent, _, asked),) = tokens.seen
        assert sent.headers["Authorization"] == f"Basic {base64.b64encode(b'me:s3cret').decode()}"
        assert asked == {"grant_type": "client_credentials", "scope": "a b"}

        tokens.fault = lambda *_: (401, b'{"error": "invalid_client", "error_description": "not wr0ng"}')
        with pytest.raises(RefusedError, match="invalid_client: not <hidden>"):
            connect(backend, **client, oauth2_client_secret="wr0ng").probe()
        tokens.fault = lambda *_: (503, b"")
        with pytest.raises(UnavailableError, match="Cannot get OAuth2 credentials"):
            connect(backend, **client, oauth2_client_secret="other").probe()


def test_a_token_is_renewed_before_it_expires_and_outlasts_a_failed_renewal():
    now, tokens = 0.0, iter(["first", None, None, "second"])

    def fetch():
        if token := next(tokens):
            return token, 100.0
        raise UnavailableError("The issuer is down.")

    auth = BearerToken(fetch, lambda: now)

    def sent():
        return auth(requests.Request("GET", "http://127.0.0.1").prepare()).headers["Authorization"]

    for now in (0, 79, 85, 86):  # noqa: B007
        assert sent() == "Bearer first"
    now = 101
    with pytest.raises(UnavailableError):
        sent()
    now = 110
    assert sent() == "Bearer second"


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "botocore", None)
    with pytest.raises(InputError, match=r'pip install "\.\[aws\]"'):
        Session(PrometheusSettings(url=AMAZON, auth="sigv4").endpoint())


def test_a_managed_service_is_known_by_its_host():
    assert aws_region_of(AMAZON) == "eu-west-1"
    urls = (AMAZON, "https://monitoring.googleapis.com/v1", "https://w.eastus.prometheus.monitor.azure.com")
    names = [identify(Endpoint("Prometheus", url), None).name.split()[0] for url in urls]
    assert names == ["Amazon", "Google", "Azure"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"auth": "azure", "bearer_token": "s3cret"}, "not two of them"),
        ({"auth": "oauth2", "oauth2_client_secret": "s3cret"}, "oauth2 needs oauth2_token_url"),
        ({"oauth2_client_secret": "s3cret"}, "needs `auth: oauth2`"),
        ({"auth": "sigv4"}, "set prometheus.sigv4_region"),
    ],
)
def test_half_a_way_in_is_refused(given, words):
    flags = {f"prometheus.{name}": value for name, value in {"url": "http://127.0.0.1:1", **given}.items()}
    with pytest.raises(InputError, match=words) as raised:
        load_settings(flags=flags, environment={}).prometheus.endpoint()
    assert "s3cret" not in str(raised.value)
