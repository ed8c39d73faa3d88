import pytest

from plugin.config import Settings
from plugin.incidents.posted_changes import PostedChanges
from plugin.service.shared_state import SharedChanges, SharedFile, SharedWebhooks
from plugin.service.sharing import open_store
from plugin.store.shared import NotLeaderError, SharedStore
from plugin.system.model import Change
from tests.support.incidents import T0, alert


def test_a_change_that_is_posted_to_a_standby_reaches_the_leader_also_when_it_is_replaced(pair):
    leaders, standbys = PostedChanges(pair.a.store), PostedChanges(pair.b.store)
    shared = SharedChanges(pair.a.store, leaders)
    for summary in ("v1", "v2"):
        standbys.add(change := Change(component="db", kind="deploy", at=T0, summary=summary))
        shared.catch_up()
        assert leaders.between(T0, T0) == [change]


def test_webhooks_reach_the_other_instance_once_and_in_order(pair):
    taken = {"a": [], "b": []}
    a, b = (SharedWebhooks(getattr(pair, name).store, taken[name].extend) for name in "ab")
    sent = [alert(note="é\0"), alert(note="é\0", state="resolved")]
    for number, one in enumerate(sent):
        b.pass_on([one], T0 + number)
    for webhooks in (a, b, a):
        webhooks.catch_up()
    assert taken == {"a": sent, "b": []}
    a.prune(T0 + 600.5)
    assert len(pair.a.store.keys("webhook")) == 1


def test_a_standby_has_the_leaders_model_and_cannot_replace_it(pair, tmp_path):
    paths = [tmp_path / name / "model" for name in "ab"]
    for path in paths:
        path.parent.mkdir()
        path.write_text(path.parent.name)
    leaders, standbys = SharedFile(pair.a.store, paths[0]), SharedFile(pair.b.store, paths[1])
    leaders.push()
    with pytest.raises(NotLeaderError):
        standbys.push()
    standbys.pull()
    assert paths[1].read_text() == "a"


def test_a_dry_run_stays_out_of_the_shared_database(tmp_path):
    settings = Settings(data=tmp_path, dry_run=True, database={"url": "postgresql://127.0.0.1:1/db"})
    assert not isinstance(open_store(settings), SharedStore)
