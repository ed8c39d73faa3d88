"""The leader's lock: one row, which its holder renews, and which another may take once that has stopped."""

from dataclasses import dataclass

import sqlalchemy as sa

from connectors.endpoint import Secret
from plugin.store.postgres import Postgres
from plugin.store.tables import leader

_TRANSACTION_SECONDS = 4.0


@dataclass(frozen=True)
class LeaseState:
    term: int
    """It rises with each takeover."""
    holder: str
    """Empty when nobody holds it."""
    renewals: int


class Lease:
    """Renews, takes and releases the lease. Each method raises StoreError.

    It has a connection to itself, so that a renewal never waits for other work.
    """

    def __init__(self, url: Secret, holder: str) -> None:
        self.holder = holder
        self._postgres = Postgres(url, 1)

    def renew(self) -> LeaseState:
        """Renews it if it is ours, and returns its state either way."""
        return self._update(leader.c.holder == self.holder, renewals=leader.c.renewals + 1)

    def take(self, seen: LeaseState) -> LeaseState:
        """Takes it if it is still as it was `seen`, and returns its state either way."""
        unchanged = (leader.c.term == seen.term) & (leader.c.renewals == seen.renewals)
        return self._update(unchanged, term=seen.term + 1, holder=self.holder)

    def release(self) -> None:
        self._update(leader.c.holder == self.holder, holder="")

    def close(self) -> None:
        self._postgres.close()

    def _update(self, condition: sa.ColumnElement[bool], **values: object) -> LeaseState:
        with self._postgres.transaction(_TRANSACTION_SECONDS) as connection:
            connection.execute(leader.update().where(condition).values(values))
            return LeaseState(*connection.execute(sa.select(leader)).one())
