"""How to reach Prometheus and Alertmanager."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import Field, FilePath, SecretStr, field_validator, model_validator

from connectors.endpoint import CloudAuth, Endpoint, Secret, aws_region_of, split_url
from connectors.errors import InputError
from plugin.config.base import Duration, Names, Section


class Access(Section):
    """What all servers have in common."""

    kind: ClassVar[str]

    bearer_token: SecretStr = SecretStr("")
    """Sent as `Authorization: Bearer`."""
    bearer_token_file: FilePath | None = None
    """A file that holds the token. It is read for each request, so it may be rotated."""
    username: str = ""
    """The user name for basic auth."""
    password: SecretStr = SecretStr("")
    """The password for basic auth."""
    password_file: FilePath | None = None
    """A file that holds the password."""
    ca_file: FilePath | None = None
    """A CA certificate to trust instead of the system's."""
    cert_file: FilePath | None = None
    """A client certificate, for mutual TLS."""
    key_file: FilePath | None = None
    """The client certificate's key."""
    insecure_skip_verify: bool = False
    """Turns off the check of the server's TLS certificate."""
    headers: dict[str, SecretStr] = Field(default={}, repr=False)
    """Extra headers, such as Mimir's `X-Scope-OrgID`."""
    params: dict[str, SecretStr] = Field(default={}, repr=False)
    """Extra URL parameters, such as Thanos's `partial_response`."""
    timeout: Duration = Field(default=30.0, gt=0)
    """How long to wait for one request."""

    @field_validator("headers", "params", mode="before")
    @classmethod
    def _as_text(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        # In a variable's JSON, a tenant may be written as a number and `dedup` as a boolean.
        return {
            name: str(value).lower() if isinstance(value, int | float) else value
            for name, value in given.items()
        }

    @model_validator(mode="after")
    def _one_way_in(self) -> Self:
        if self.bearer_token and self.bearer_token_file:
            raise ValueError("give bearer_token or bearer_token_file, not both")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if (self.bearer_token or self.bearer_token_file) and self.username:
            raise ValueError("give a bearer token or a username, not both")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    def endpoint_at(self, url: str) -> Endpoint:
        try:
            root, user_in_url, password_in_url = split_url(url, self.kind)
        except ValueError as error:
            raise InputError(f"{error}.") from None
        return Endpoint(
            kind=self.kind,
            url=root,
            bearer_token=Secret(self.bearer_token.get_secret_value(), self.bearer_token_file),
            username=self.username or user_in_url,
            password=Secret(self.password.get_secret_value() or password_in_url, self.password_file),
            ca_file=self.ca_file,
            cert_file=self.cert_file,
            key_file=self.key_file,
            verify=not self.insecure_skip_verify,
            headers={name: value.get_secret_value() for name, value in self.headers.items()},
            params={name: value.get_secret_value() for name, value in self.params.items()},
            timeout=self.timeout,
        )


class CloudAccess(Access):
    """Adds the authentication methods of managed services."""

    auth: Literal["sigv4", "google", "azure", "oauth2"] | None = None
    """`sigv4`, `google` or `azure` for that cloud's managed service, using its SDK's default
    credentials. `oauth2` for the client-credentials flow."""
    sigv4_region: str = Field(default="", pattern=r"^[a-z0-9-]*$")
    """The AWS region. By default the one in the URL."""
    oauth2_token_url: str = Field(default="", pattern=r"^(https?://[^@\s]+)?$")
    """Where `oauth2` gets its tokens."""
    oauth2_client_id: str = ""
    """The client ID for `oauth2`."""
    oauth2_client_secret: SecretStr = SecretStr("")
    """The client secret for `oauth2`."""
    oauth2_client_secret_file: FilePath | None = None
    """A file that holds the client secret."""
    oauth2_scopes: Names = ()
    """The scopes to request. `google` and `azure` default to the scope for reading metrics."""

    @model_validator(mode="after")
    def _complete_auth(self) -> Self:
        secrets = bool(self.oauth2_client_secret) + bool(self.oauth2_client_secret_file)
        if self.auth and (self.bearer_token or self.bearer_token_file or self.username):
            raise ValueError("give auth, a bearer token or a username, not two of them")
        if self.auth == "oauth2" and not (self.oauth2_token_url and self.oauth2_client_id and secrets == 1):
            raise ValueError(
                "oauth2 needs oauth2_token_url, oauth2_client_id, and oauth2_client_secret or its file"
            )
        if self.auth != "oauth2" and (self.oauth2_token_url or self.oauth2_client_id or secrets):
            raise ValueError("an OAuth2 client needs `auth: oauth2`")
        if self.auth != "sigv4" and self.sigv4_region:
            raise ValueError("sigv4_region needs `auth: sigv4`")
        return self

    def endpoint_at(self, url: str) -> Endpoint:
        endpoint = super().endpoint_at(url)
        if not self.auth:
            return endpoint
        region = self.sigv4_region or aws_region_of(endpoint.url)
        if self.auth == "sigv4" and not region:
            raise InputError(f"{endpoint.url} names no AWS region; set {self.kind.lower()}.sigv4_region.")
        secret = Secret(self.oauth2_client_secret.get_secret_value(), self.oauth2_client_secret_file)
        auth = CloudAuth(
            self.auth,
            region,
            self.oauth2_scopes,
            self.oauth2_token_url,
            self.oauth2_client_id,
            secret,
            self.ca_file,
        )
        return replace(endpoint, cloud_auth=auth)


class OneServer(Access):
    url: str = Field(default="", repr=False)
    """The server's base URL, including its path prefix if it has one."""

    @field_validator("url")
    @classmethod
    def _is_url(cls, url: str) -> str:
        if url:
            split_url(url, cls.kind)
        return url

    def endpoint(self, url: str = "") -> Endpoint:
        """The configured server, or the one at `url` with the configured credentials."""
        if not (url or self.url):
            name = self.kind.lower()
            raise InputError(f"No {self.kind} is set; give --{name} URL or the setting {name}.url.")
        return self.endpoint_at(url or self.url)


class PrometheusSettings(CloudAccess, OneServer):
    """Prometheus, or a server with its API: Thanos, Mimir, VictoriaMetrics or a managed service."""

    kind = "Prometheus"


class AlertmanagerSettings(CloudAccess):
    """The Alertmanager replicas whose alerts get the cause."""

    kind = "Alertmanager"

    urls: Names = Field(default=(), repr=False)
    """The URL of each replica, not of a load balancer. `dns+http://name:9093` means every address that the
    name resolves to, as with a headless Service."""
    timeout: Duration = Field(default=5.0, gt=0)
    """How long to wait for one request."""

    @field_validator("urls")
    @classmethod
    def _are_urls(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        for url in urls:
            if split_url(url.removeprefix("dns+"), cls.kind)[0].endswith("/api/alertmanager/grafana"):
                raise ValueError(
                    "Grafana's own Alertmanager takes no posted alerts; send its webhook to Foreshock"
                )
        return urls
