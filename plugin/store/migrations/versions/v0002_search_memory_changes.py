"""Incidents can be merged, searched, remembered and compressed; posted changes get a table."""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("incidents", sa.Column("merged_into", sa.String))
    op.add_column("incidents", sa.Column("words", sa.Text, nullable=False, server_default=""))
    op.add_column("incidents", sa.Column("precedent", sa.Text))
    op.add_column("incidents", sa.Column("compressed", sa.LargeBinary))
    op.create_table(
        "changes",
        sa.Column("key", sa.String, primary_key=True),
        sa.Column("at", sa.Float, nullable=False, index=True),
        sa.Column("body", sa.Text, nullable=False),
    )
    connection = op.get_bind()
    incidents = sa.table("incidents", *map(sa.column, ("id", "started_at", "summary", "body", "words")))
    for name in list(connection.scalars(sa.select(incidents.c.id))):
        row = connection.execute(sa.select(incidents).where(incidents.c.id == name)).one()
        connection.execute(incidents.update().where(incidents.c.id == name).values(words=_words(row)))


def _words(row: sa.Row[Any]) -> str:
    words = [row.id, f"{datetime.fromtimestamp(row.started_at, UTC):%Y-%m-%d}"]
    try:
        summary, incident = json.loads(row.summary), json.loads(row.body)
        words += (summary["title"], summary["cause"], (incident["feedback"] or {}).get("cause", ""))
        words += (one["component"] for one in (incident["report"] or {}).get("suspects", ())[:3])
        words += (word for one in incident["alerts"] for word in (*one["labels"].values(), *one["places"]))
    except (ValueError, KeyError, TypeError):
        # A damaged incident is reported when it is opened, and must not keep the others locked away.
        pass
    return "\n".join(dict.fromkeys(words))[:8_000].casefold().replace("\0", " ")
