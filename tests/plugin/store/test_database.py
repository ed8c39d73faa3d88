import random
import shutil
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import op
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from connectors.errors import InputError
from plugin.incidents.repository import IncidentRepository
from plugin.store.database import FILE_NAME, Store, StoreError
from plugin.store.folder import own_folder
from plugin.store.tables import metadata
from tests.promises.surface import RELEASE
from tests.support.incidents import T0, incident, report


def test_the_migrations_build_the_schema_that_the_code_uses(tmp_path):
    Store(tmp_path).close()
    with sa.create_engine(f"sqlite:///{tmp_path / FILE_NAME}").connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_migration_that_stops_half_way_leaves_nothing_behind(tmp_path, monkeypatch):
    create_table = op.create_table

    def only_the_first(name, *columns):
        if name != "incidents":
            raise KeyboardInterrupt
        create_table(name, *columns)

    with monkeypatch.context() as patch:
        patch.setattr(op, "create_table", only_the_first)
        with pytest.raises(KeyboardInterrupt):
            Store(tmp_path)
    assert Store(tmp_path).open_incidents() == []


def test_fired_incidents_survive_a_restart_and_pending_ones_are_never_stored(tmp_path):
    repository, fired = IncidentRepository(Store(tmp_path)), incident("a", report=report("zürich-db"))
    repository.advance(lambda _: [fired, incident("b", fired=False)])
    assert repository.get("b") is None
    repository.flush()
    assert IncidentRepository(Store(tmp_path)).open(pending=True) == [fired]


def test_retention_removes_old_incidents_with_their_documents_and_keeps_open_ones(tmp_path):
    store = Store(tmp_path)
    repository = IncidentRepository(store)
    repository.advance(
        lambda _: [incident("old", ended_at=T0), incident("new", ended_at=T0 + 9), incident("open")]
    )
    repository.flush()
    for name in ("old", "new"):
        store.put("note", name, "{}", incident_id=name)
    assert store.prune(T0 + 5) == 1
    assert [summary.id for summary in repository.summaries(10)] == ["new", "open"]
    assert store.all("note") == {"new": "{}"}


def test_a_full_disk_is_named_and_the_incident_is_stored_once_there_is_room(tmp_path):
    store = Store(tmp_path)
    repository = IncidentRepository(store)
    repository.advance(lambda _: [incident(ended_at=T0, fixed=[random.Random(0).randbytes(50_000).hex()])])
    with store._transaction() as connection:
        connection.exec_driver_sql("PRAGMA max_page_count=1")
    with pytest.raises(StoreError, match="disk is full"):
        repository.flush()
    assert repository.get("i1")
    with store._transaction() as connection:
        connection.exec_driver_sql("PRAGMA max_page_count=100000")
    repository.flush()
    assert IncidentRepository(Store(tmp_path)).get("i1") == repository.get("i1")


@pytest.mark.parametrize("offset", [0, 4096])
def test_a_damaged_database_is_refused_and_left_as_it_is(tmp_path, offset):
    Store(tmp_path).close()
    file = tmp_path / FILE_NAME
    damaged = file.read_bytes()[:offset].ljust(file.stat().st_size, b"x")
    file.write_bytes(damaged)
    with pytest.raises(StoreError, match="is damaged"):
        Store(tmp_path)
    assert file.read_bytes() == damaged


def test_a_database_from_a_newer_version_is_refused(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StoreError, match="format 9999, from a newer Foreshock"):
        Store(tmp_path)


def test_a_folder_has_one_owner_at_a_time(tmp_path):
    with own_folder(tmp_path), pytest.raises(InputError, match="Another Foreshock"), own_folder(tmp_path):
        pass
    with own_folder(tmp_path) as folder:
        assert folder == tmp_path


def test_incidents_of_revision_0001_are_found_by_search_and_open_the_same_once_compressed(tmp_path):
    shutil.copy(RELEASE / FILE_NAME, tmp_path)
    repository = IncidentRepository(Store(tmp_path))
    (old, *_) = [one for one in repository.summaries(10) if one.alert_count]
    before = repository.get(old.id)
    for text in (before.alerts[0].name.upper(), before.first_suspect, old.id):
        assert old in repository.summaries(10, text=text)
    assert repository.summaries(10, text="nowhere") == []
    repository.change(old.id, lambda now: now)
    repository.flush()
    without_traces = {"report": {"traces"}}
    assert repository.get(old.id).model_dump(exclude=without_traces) == before.model_dump(
        exclude=without_traces
    )
