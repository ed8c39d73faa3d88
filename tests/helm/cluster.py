"""A real kube-apiserver and etcd on loopback. There is no kubelet and no controller, so no pod ever runs."""

import secrets
from contextlib import ExitStack, contextmanager, suppress

import requests
import trustme
import yaml

from plugin.demo.harness.loopback import HOST, free_port
from plugin.demo.harness.servers import Server
from tests.packaging.tools import tool


class Etcd(Server):
    ready_path = "/health"

    def __init__(self, folder):
        super().__init__(folder)
        peer = f"http://{HOST}:{free_port()}"
        self.command = [
            tool("etcd"),
            f"--data-dir={folder / 'data'}",
            f"--listen-client-urls={self.url}",
            f"--advertise-client-urls={self.url}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}",
        ]


class ApiServer(Server):
    def __init__(self, folder, etcd):
        super().__init__(folder)
        self.url, self._token = f"https://{self.address}", secrets.token_hex()
        authority = trustme.CA(key_type=trustme.KeyType.RSA)
        certificate = authority.issue_cert(HOST, key_type=trustme.KeyType.RSA)
        authority.cert_pem.write_to_path(folder / "ca.pem")
        certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
        certificate.private_key_pem.write_to_path(folder / "key.pem")
        (folder / "tokens.csv").write_text(f"{self._token},admin,1,system:masters\n")
        self.command = [
            tool("kube-apiserver"),
            f"--etcd-servers={etcd.url}",
            f"--bind-address={HOST}",
            f"--advertise-address={HOST}",
            f"--secure-port={self.port}",
            f"--tls-cert-file={folder / 'cert.pem'}",
            f"--tls-private-key-file={folder / 'key.pem'}",
            f"--token-auth-file={folder / 'tokens.csv'}",
            f"--service-account-issuer={self.url}",
            f"--service-account-key-file={folder / 'key.pem'}",
            f"--service-account-signing-key-file={folder / 'key.pem'}",
            "--service-cluster-ip-range=10.0.0.0/24",
            "--endpoint-reconciler-type=none",
            "--authorization-mode=RBAC",
            # Its finalizer on volume claims would wait for a controller.
            "--disable-admission-plugins=StorageObjectInUseProtection",
        ]
        cluster = {"server": self.url, "certificate-authority": str(folder / "ca.pem")}
        access = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": self._token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self.kubeconfig = folder / "kubeconfig"
        self.kubeconfig.touch(0o600)
        self.kubeconfig.write_text(yaml.safe_dump(access))

    def is_ready(self):
        assert self.process.poll() is None, self.log[-1500:]
        with suppress(requests.RequestException):
            return self.ask("/readyz").ok
        return False

    def ask(self, path, body=None):
        """A GET, or with a body a POST."""
        with requests.Session() as session:
            session.trust_env, session.verify = False, str(self.folder / "ca.pem")
            session.headers["Authorization"] = f"Bearer {self._token}"
            return session.request("POST" if body else "GET", self.url + path, json=body, timeout=60)

    def create(self, path, body):
        response = self.ask(path, body)
        assert response.status_code == 201, response.text
        return response


@contextmanager
def running_cluster(folder):
    with ExitStack() as stack:
        etcd = stack.enter_context(Etcd(folder / "etcd"))
        yield stack.enter_context(ApiServer(folder / "apiserver", etcd))
