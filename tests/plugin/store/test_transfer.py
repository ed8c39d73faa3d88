import shutil
from contextlib import closing

import pytest
from typer.testing import CliRunner

from plugin.cli.main import app
from plugin.incidents.repository import IncidentRepository
from plugin.store import transfer
from plugin.store.database import FILE_NAME, Store, StoreError
from plugin.store.folder import MODEL_FILE, own_folder
from plugin.store.tables import changes, documents, incidents
from plugin.store.transfer import copy_folder
from tests.promises.surface import RELEASE
from tests.support.incidents import T0, incident


@pytest.fixture
def folder(tmp_path):
    """As release 0.1 left it."""
    (tmp_path / "data").mkdir()
    for name in (FILE_NAME, MODEL_FILE):
        shutil.copy(RELEASE / name, tmp_path / "data")
    return tmp_path / "data"


def contents(folder):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}


def rows(store):
    return [sorted(store.rows(table), key=str) for table in (incidents, changes, documents)]


def test_a_folder_of_the_release_arrives_whole_and_stays_as_it_was(pair, folder):
    before, target = contents(folder), pair.a.store
    done = CliRunner().invoke(
        app, ["migrate", "--data", str(folder)], env={"FORESHOCK_DATABASE_URL": target.url.read()}
    )
    assert contents(folder) == before
    with closing(Store(folder)) as source:
        assert rows(target) == rows(source)
        names = source.incident_ids()
        assert [pair.b.incidents.get(name) for name in names] == list(
            map(IncidentRepository(source).get, names)
        )
    assert f"Copied {len(names)} incidents, 0 changes, 1 model and" in done.output
    assert target.file_content(MODEL_FILE) == before[MODEL_FILE][0]

    judged = pair.b.incidents.change(min(names), lambda now: now.judged(False, T0, "dns"))
    again = copy_folder(folder, target)
    assert (sum(again.copied.values()), again.already_there) == (0, sum(map(len, rows(target))) + 1)
    assert pair.a.incidents.get(judged.id).feedback == judged.feedback


@pytest.mark.parametrize("crashed", [False, True])
def test_what_is_only_in_the_log_of_a_running_or_crashed_service_is_copied(pair, folder, crashed):
    with own_folder(folder), closing(Store(folder)) as source:
        repository = IncidentRepository(source)
        repository.add(incident(ended_at=T0))
        repository.flush()
        source.save_change("key", T0, "{}", keep=9)
        if crashed:
            folder = shutil.copytree(folder, folder.with_name("crashed"))
        assert copy_folder(folder, pair.a.store).folder_in_use != crashed
        assert rows(pair.a.store) == rows(source)


def test_a_copy_that_fails_leaves_nothing_and_names_the_folder(pair, folder, monkeypatch):
    monkeypatch.setattr(transfer, "new_stamp", lambda: None)
    with pytest.raises(StoreError, match="Cannot use PostgreSQL"):
        copy_folder(folder, pair.a.store)
    assert rows(pair.a.store) == [[], [], []]
    (folder / FILE_NAME).write_text("x" * 5000)
    with pytest.raises(StoreError, match=f"{folder / FILE_NAME} is damaged"):
        copy_folder(folder, pair.a.store)
    with pytest.raises(StoreError, match="There is no foreshock"):
        copy_folder(folder.parent, pair.a.store)
