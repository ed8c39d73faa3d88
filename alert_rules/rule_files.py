"""Rules from files: plain, PrometheusRule, a ConfigMap, or a saved reply of /api/v1/rules."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from connectors.errors import InputError, some
from connectors.files.limits import MAX_RULE_BYTES
from connectors.files.open import load
from connectors.files.yaml_documents import yaml_documents
from connectors.rules import AlertingRule, RecordingRule, Rules
from connectors.times import parse_duration

MAX_FOLDER_ENTRIES = 20_000
_SUFFIXES = (".yml", ".yaml", ".rules", ".rule", ".json")
_RULE_KEYS = {"alert", "record", "expr", "query", "condition"}
_RULE_TEXT = re.compile(r'''^"?groups"?:|\A\{\s*"groups"''', re.MULTILINE)


class _NoRulesError(InputError):
    pass


def read_rule_files(paths: Sequence[str | Path]) -> Rules:
    """The rules of these files, and of the files at any depth in these folders.

    Raises InputError for a named file that is no rule file, and for a folder without one.
    """
    rules = Rules()
    for path in paths:
        folder = Path(path).expanduser()
        found = _read_folder(folder) if _is_folder(folder) else _read(str(path))
        if not found.alerting:
            found += Rules(notes=[f"{path} holds no alerting rule, so it gives no threshold."])
        rules += found
    return rules


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except (OSError, ValueError):
        return False


def _read_folder(folder: Path) -> Rules:
    """The rules of the folder's files. A file that cannot be read is skipped with a note."""
    read, others, broken = [], [], []
    for file in _files(folder):
        try:
            read.append(_read(str(file)))
        except _NoRulesError:
            others.append(str(file))
        except InputError as error:
            broken.append(str(error))
    if not read:
        raise InputError(broken[0] if broken else f"{folder} holds no rule file ({', '.join(_SUFFIXES)}).")
    notes = [f"Skipped a file among the rules: {problem}" for problem in broken]
    if others:
        notes.append(f"Skipped what is no rule file: {some(others)}.")
    return sum(read, Rules()) + Rules(notes=notes)


def _files(folder: Path) -> list[Path]:
    """The folder's files without hidden ones: a mounted ConfigMap has a second copy under `..data`."""
    files, pending, seen = [], [folder], {folder.resolve()}
    while pending:
        try:
            entries = sorted(pending.pop().iterdir())
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None
        for entry in entries:
            if entry.name.startswith(".") or not entry.exists() or entry.resolve() in seen:
                continue
            seen.add(entry.resolve())
            if entry.is_dir():
                pending.append(entry)
            elif entry.suffix.lower() in _SUFFIXES and entry.is_file():
                files.append(entry)
        if len(seen) > MAX_FOLDER_ENTRIES:
            raise InputError(
                f"{folder} holds over {MAX_FOLDER_ENTRIES:,} entries; name the rules' own folder."
            )
    return sorted(files)


def _read(path: str) -> Rules:
    document = load(path, max_bytes=MAX_RULE_BYTES)
    name = document.name
    trees = yaml_documents(name, document.text)
    groups = [group for tree in trees for group in _groups(name, tree)]
    owners = [
        owner
        for tree in trees
        if isinstance(tree, dict)
        for owner in (tree, tree.get("spec"), tree.get("data"))
    ]
    if not groups and not any(isinstance(owner, dict) and "groups" in owner for owner in owners):
        raise _NoRulesError(
            f"{name} holds no rule groups; give a Prometheus rule file (`groups:`) or a PrometheusRule."
        )
    alerting, recording, notes = [], [], []
    for group in groups:
        for entry in _list(group.get("rules")):
            rule = entry if isinstance(entry, dict) else {}
            expr = rule.get("expr") or rule.get("query")
            title = rule.get("alert") or rule.get("record") or rule.get("name")
            labels = _labels(group) | _labels(rule)
            if "condition" in rule and "data" in rule:
                notes.append(f"Grafana's own rules in {name} were skipped; give Prometheus's.")
            elif not isinstance(expr, str) or not isinstance(title, str):
                which = f"The rule {title}" if isinstance(title, str) else "A rule"
                notes.append(f"{which} in {name} lacks its `alert` or its `expr` and was skipped.")
            elif "record" in rule or rule.get("type") == "recording":
                recording.append(RecordingRule(title, expr.strip(), labels))
            else:
                alerting.append(AlertingRule(title, expr.strip(), _hold(name, title, rule), labels))
    return Rules(tuple(alerting), tuple(recording), tuple(notes))


def _groups(name: str, tree: Any, embedded: bool = False) -> Iterator[dict[str, Any]]:
    if isinstance(tree, list):
        if any(isinstance(item, dict) and "expr" in item and {"alert", "record"} & {*item} for item in tree):
            yield {"rules": tree}
        else:
            yield from (group for item in tree for group in _groups(name, item, embedded))
    elif isinstance(tree, dict):
        if tree.get("status") == "error":
            raise InputError(
                f"{name} is a saved error reply ({str(tree.get('error'))[:200]}); fetch it again."
            )
        # A ClusterRole and an Ingress have `rules` too.
        if any(isinstance(rule, dict) and _RULE_KEYS & {*rule} for rule in _list(tree.get("rules"))):
            yield tree
        elif "expr" in tree and ("alert" in tree or "record" in tree):
            yield {"rules": [tree]}
        else:
            for key, value in tree.items():
                # A ConfigMap, or a chart's values, holds a rule file as text.
                if isinstance(value, str) and not embedded and _RULE_TEXT.search(value):
                    yield from _groups(name, yaml_documents(f"{key} in {name}", value), embedded=True)
                else:
                    yield from _groups(name, value, embedded)


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _labels(owner: dict[str, Any]) -> dict[str, str]:
    labels = owner.get("labels")
    return {str(k): v for k, v in labels.items() if isinstance(v, str)} if isinstance(labels, dict) else {}


def _hold(name: str, title: str, rule: dict[str, Any]) -> float:
    try:
        return parse_duration(str(rule.get("for") or rule.get("duration") or 0))
    except ValueError as error:
        raise InputError(f"The `for` of the rule {title} in {name} is wrong: {error}.") from None
