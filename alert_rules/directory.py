"""The opt-in rules directory. A file that Prometheus cannot load would stop its next start, so none stays."""

import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

from alert_rules.writers import file_name, rule_file
from connectors.atomic_write import replacing
from connectors.errors import InputError, ServerError
from connectors.promql import is_valid
from connectors.rules import AlertingRule

_PROMTOOL_DEADLINE = 30


class InstallError(Exception):
    """The rule was not installed, and the directory is as it was."""


def install(rule: AlertingRule, directory: Path, reload: Callable[[], None], comment: str = "") -> Path:
    """Validates the rule, renames its file into place, and calls `reload`, which raises unless Prometheus
    took it. A file of the same name is somebody's, perhaps edited, and is never replaced.
    """
    target, text = directory / file_name(rule), rule_file(rule, comment)
    if not is_valid(rule.expr):
        raise InstallError(f"{rule.name} is not valid PromQL.")
    try:
        if target.exists():
            raise InstallError(f"{target} exists already; remove it to install {rule.name} again.")
        _place(target, text)
    except OSError as error:
        raise InstallError(
            f"{directory} cannot be written ({error.strerror}); check explain.rules_directory."
        ) from None
    try:
        reload()
    except BaseException as error:
        target.unlink(missing_ok=True)
        if not isinstance(error, InputError | ServerError):
            raise
        raise InstallError(f"{rule.name} was taken out again: {error}") from None
    return target


def _place(target: Path, text: str) -> None:
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8")
        draft.chmod(0o644)
        _check_with_promtool(draft)


def _check_with_promtool(draft: Path) -> None:
    if not (promtool := shutil.which("promtool")):
        return
    command = [promtool, "check", "rules", str(draft)]
    try:
        checked = subprocess.run(
            command, capture_output=True, text=True, timeout=_PROMTOOL_DEADLINE, check=False
        )
    except subprocess.TimeoutExpired:
        raise InstallError(f"promtool did not check {draft.name} within {_PROMTOOL_DEADLINE} s.") from None
    if checked.returncode:
        raise InstallError(f"promtool refuses {draft.name}: {' '.join(checked.stderr.split())}")
