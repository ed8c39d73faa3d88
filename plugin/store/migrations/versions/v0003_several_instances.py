"""What several instances need: stamps that show a changed row, the leader's lock, and the model's file."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for table in ("incidents", "changes"):
        op.add_column(table, sa.Column("stamp", sa.Integer, nullable=False, server_default="0"))
    op.create_table(
        "files",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("stamp", sa.Integer, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    leader = op.create_table(
        "leader",
        sa.Column("term", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("holder", sa.String, nullable=False),
        sa.Column("renewals", sa.BigInteger, nullable=False),
    )
    op.bulk_insert(leader, [{"term": 0, "holder": "", "renewals": 0}])
