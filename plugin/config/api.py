"""Who may use the HTTP API and the pages."""

from typing import Self

from pydantic import FilePath, SecretStr, model_validator

from connectors.endpoint import Secret
from plugin.config.base import Section


class ApiSettings(Section):
    """Access to Foreshock's own API and pages."""

    token: SecretStr = SecretStr("")
    """Required for every route except health and metrics. Send it as a Bearer token, or as the basic-auth
    password with any user name."""
    token_file: FilePath | None = None
    """A file that holds the token."""
    allow_unauthenticated: bool = False
    """Allows a `listen` address other than loopback without a token, as behind an authenticating proxy."""

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if self.token and self.token_file:
            raise ValueError("give token or token_file, not both")
        return self

    @property
    def secret(self) -> Secret:
        return Secret(self.token.get_secret_value(), self.token_file)
