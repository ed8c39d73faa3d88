from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from connectors.endpoint import Secret
from connectors.errors import InputError
from plugin.config import load_settings
from plugin.demo.harness.loopback import HOST, free_port
from plugin.incidents.repository import IncidentRepository
from plugin.store.database import Store, StoreError
from plugin.store.postgres import Postgres
from plugin.store.shared import SharedStore
from plugin.store.tables import metadata
from tests.support.incidents import T0, incident, report
from tests.support.postgres import PASSWORD


def test_instances_that_start_together_build_the_schema_once(postgres):
    url = Secret(postgres.new_database())
    with ThreadPoolExecutor(2) as threads:
        one, other = threads.map(SharedStore, [url, url])
    with closing(one), closing(other), one.long_transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_it_answers_as_sqlite_does(pair, tmp_path):
    def answers(store):
        repository = IncidentRepository(store)
        judged = incident("new", at=T0 + 0.123456, ended_at=T0 + 9, report=report("Zürich_db\0 100%"))
        old = incident("old", ended_at=T0)
        repository.advance(lambda _: [old, judged.judged(True, T0), incident("open", at=T0 + 1)])
        repository.flush()
        for name in ("old", "new"):
            store.put("note", name, "{}", incident_id=name)
        for number in range(3):
            store.save_change(str(number), T0 + number, "{}", keep=2)
        searches = [repository.summaries(9, text=text) for text in ("ZÜRICH_", "%", "z_rich", "\0", "")]
        assert [len(found) for found in searches] == [1, 1, 0, 3, 3]
        return (
            searches,
            repository.summaries(1, 1, is_open=False, active_since=T0, started_until=T0 + 0.2),
            (repository.hit_rate(), store.precedents(9), store.incident("new"), store.open_incidents()),
            (store.incident("a\0"), store.get("note", "a\0")),
            (store.prune(T0 + 5), store.all("note"), store.changes()),
        )

    assert answers(pair.a.store) == answers(Store(tmp_path))


def test_a_restart_goes_unnoticed_and_a_hung_server_is_given_up_on(postgres):
    with closing(Postgres(Secret(postgres.new_database()), 1)) as database:
        database.describe()
        with postgres.down():
            pass
        assert database.describe()[1]
        with pytest.raises(StoreError), database.transaction(0.3) as connection, postgres.frozen():
            connection.execute(sa.text("SELECT 1"))
        assert database.describe()[1]


def test_a_database_that_cannot_hold_every_label_is_refused(postgres):
    url = postgres.new_database("ENCODING LATIN1 LOCALE 'C' TEMPLATE template0")
    with pytest.raises(StoreError, match="create the database with UTF8"):
        SharedStore(Secret(url))


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("postgresql://me:{password}@{address}/db", "PostgreSQL at 127.0.0.1:.*/db: Connection refused"),
        ("postgres://{address}/db?user=me&password={password}", "Connection refused"),
        ("postgresql://me:a@{password}@{address}/db", "write @ as %40"),
        ("postgresql://me:a/{password}@{address}/db", "write @ as %40"),
        ("postgresql://me:%{password}@{address}/db", "write @ as %40"),
        ("mysql://me:{password}@{address}/db", "postgresql://"),
    ],
)
@pytest.mark.parametrize("setting", ["database.url", "database.url_file"])
def test_no_message_shows_the_password(url, said, setting, tmp_path):
    pytest.importorskip("psycopg")
    url = url.format(password=PASSWORD, address=f"{HOST}:{free_port()}")
    (tmp_path / "url").write_text(f"{url}\n")

    def connect():
        settings = load_settings(None, {setting: tmp_path / "url" if "file" in setting else url}, {})
        assert PASSWORD not in repr(settings) + settings.model_dump_json()
        SharedStore(settings.database.secret)

    with pytest.raises(InputError, match=said) as refused:
        connect()
    assert PASSWORD not in str(refused.value)
