"""The PostgreSQL database that several instances share."""

from typing import Self

from pydantic import FilePath, SecretStr, field_validator, model_validator

from connectors.endpoint import Secret
from plugin.config.base import Section

SCHEMES = ("postgresql://", "postgres://")


class DatabaseSettings(Section):
    """PostgreSQL, for [several instances](high-availability.md). By default, SQLite in `data` is used."""

    url: SecretStr = SecretStr("")
    """Such as `postgresql://foreshock:PASSWORD@db:5432/foreshock`. It needs the `postgresql` extra."""
    url_file: FilePath | None = None
    """A file that holds the URL. It is read for each new connection, so the password may be rotated."""

    @field_validator("url")
    @classmethod
    def _is_postgresql(cls, url: SecretStr) -> SecretStr:
        if url and not url.get_secret_value().strip().startswith(SCHEMES):
            raise ValueError("it must begin with postgresql://; for SQLite, leave it out")
        return url

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if self.url and self.url_file:
            raise ValueError("give url or url_file, not both")
        return self

    @property
    def secret(self) -> Secret:
        return Secret(self.url.get_secret_value(), self.url_file)
