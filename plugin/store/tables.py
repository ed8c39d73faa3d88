"""The current schema. A change here needs a migration, and a test holds the two together."""

from sqlalchemy import (
    BigInteger,
    Column,
    Float,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
)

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
    Column("stamp", Integer, nullable=False, server_default="0"),
)

changes = Table(
    "changes",
    metadata,
    Column("key", String, primary_key=True),
    Column("at", Float, nullable=False, index=True),
    Column("body", Text, nullable=False),
    Column("stamp", Integer, nullable=False, server_default="0"),
)

documents = Table(
    "documents",
    metadata,
    Column("kind", String, primary_key=True),
    Column("key", String, primary_key=True),
    Column("incident_id", String, ForeignKey("incidents.id", ondelete="CASCADE"), index=True),
    Column("body", Text, nullable=False),
)

# These two are used only in PostgreSQL.
files = Table(
    "files",
    metadata,
    Column("name", String, primary_key=True),
    Column("stamp", Integer, nullable=False),
    Column("content", LargeBinary, nullable=False),
)

leader = Table(
    "leader",
    metadata,
    Column("term", BigInteger, primary_key=True, autoincrement=False),
    Column("holder", String, nullable=False),
    Column("renewals", BigInteger, nullable=False),
)
