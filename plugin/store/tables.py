"""The current schema. A change here needs a migration, and a test holds the two together."""

from sqlalchemy import Column, Float, ForeignKey, LargeBinary, MetaData, String, Table, Text

metadata = MetaData()

incidents = Table(
    "incidents",
    metadata,
    Column("id", String, primary_key=True),
    Column("started_at", Float, nullable=False, index=True),
    Column("ended_at", Float, index=True),
    Column("feedback", String),
    Column("summary", Text, nullable=False),
    # The JSON of an incident that was last saved under revision 0001. Later ones are in `compressed`.
    Column("body", Text, nullable=False),
    Column("merged_into", String),
    Column("words", Text, nullable=False, server_default=""),
    Column("precedent", Text),
    Column("compressed", LargeBinary),
)

changes = Table(
    "changes",
    metadata,
    Column("key", String, primary_key=True),
    Column("at", Float, nullable=False, index=True),
    Column("body", Text, nullable=False),
)

documents = Table(
    "documents",
    metadata,
    Column("kind", String, primary_key=True),
    Column("key", String, primary_key=True),
    Column("incident_id", String, ForeignKey("incidents.id", ondelete="CASCADE"), index=True),
    Column("body", Text, nullable=False),
)
