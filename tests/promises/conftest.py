from types import SimpleNamespace

import pytest

from tests.promises.service import copy_stored, serving
from tests.promises.surface import RELEASE, recorded


@pytest.fixture(scope="session")
def reopened(tmp_path_factory):
    """What the service said while it ran on the release's data folder, and the folder after it stopped."""
    folder = tmp_path_factory.mktemp("reopened")
    copy_stored(RELEASE, folder / "data")
    incidents = recorded("answers")["/api/v1/incidents"]["incidents"]
    rules = recorded("answers")["/api/v1/rules"]["rules"]
    paths = [
        *recorded("answers"),
        *("/", "/healthz", "/readyz", "/metrics", "/openapi.json", "/api/v1/status"),
        *(f"/incidents/{incident['id']}" for incident in incidents),
        *(f"/api/v1/rules/{rule['name']}/{form}" for rule in rules for form in ("rules", "crd", "test")),
    ]
    copied = (folder / "data/history.npz").stat().st_mtime_ns
    with serving(folder) as service:
        answers = {path: service.get(path) for path in paths}
    rewritten = (folder / "data/history.npz").stat().st_mtime_ns != copied
    return SimpleNamespace(
        answers=answers, log=service.log, data=folder / "data", rewritten_history=rewritten
    )
