"""Reads catalogue files: ours when one of their metrics is asked for, and a user's at once."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from connectors.errors import InputError
from plugin.catalog.names import spelled
from plugin.catalog.schema import Entry, File, Header

FOLDER = Path(__file__).with_name("exporters")
MAX_NAMES_PER_KEY = 1_000
_FIRST_WORD_OF_KEY = re.compile(r"^  ([a-z0-9]+)", re.MULTILINE)
_KEY = re.compile(r"(?:[^{}]|\{[^{}]*\})+")


class IndexedFile:
    """One catalogue file, with its keys indexed."""

    def __init__(self, name: str, header: Header, metrics: Mapping[str, Entry | dict[str, Any]]) -> None:
        self.name, self.header, self.metrics = name, header, metrics
        self._exact: defaultdict[str, list[str]] = defaultdict(list)
        self._entries: dict[str, Entry] = {}
        globs = []
        for key in metrics:
            for one in names_in(key):
                if "*" in one:
                    globs.append((len(one.replace("*", "")), one.split("*"), key))
                else:
                    self._exact[one].append(key)
        self._globs = sorted(globs, key=lambda glob: glob[0])

    def exact(self, name: str, *, as_histogram: bool = False) -> list[Entry]:
        """Returns the entries whose key is exactly this name.

        With `as_histogram` it leaves out counters: `request_total` says nothing of `request_seconds`.
        """
        keys = self._exact.get(name, ())
        return [self._entry(key) for key in keys if not (as_histogram and key.endswith("_total"))]

    def matching(self, names: Iterable[str]) -> list[tuple[int, Entry]]:
        """The entries whose pattern matches one of the names, each with the length of its fixed text."""
        names = tuple(names)
        return [
            (length, self._entry(key))
            for length, parts, key in self._globs
            if names[0].startswith(parts[0]) and any(_fits(parts, name) for name in names)
        ]

    def keys_without(self, names: Collection[str]) -> list[str]:
        """The keys that spell out their metrics, and name none of these."""
        used = {key for name, keys in self._exact.items() if name in names for key in keys}
        return [key for key in self.metrics if "*" not in key and key not in used]

    def _entry(self, key: str) -> Entry:
        if key not in self._entries:
            self._entries[key] = Entry.model_validate(self.metrics[key])
        return self._entries[key]


def _fits(parts: list[str], name: str) -> bool:
    """Whether the name consists of these parts with any text between them."""
    if not name.startswith(parts[0]) or not name.endswith(parts[-1]):
        return False
    at = len(parts[0])
    for part in parts[1:-1]:
        if (at := name.find(part, at)) < 0:
            return False
        at += len(part)
    return at <= len(name) - len(parts[-1])


def names_in(key: str) -> list[str]:
    """`a_x` and `a_y` for `a_{x,y}`, as the catalogue spells them. Raises ValueError."""
    if not _KEY.fullmatch(key):
        raise ValueError("it is no metric name; labels belong under `when`, and braces must close")
    if "=" in key:
        raise ValueError("it is a selector; write the metric's name here, and its labels under `when`")
    parts = [part.split(",") if at % 2 else [part] for at, part in enumerate(re.split("[{}]", key))]
    names = list(itertools.islice(itertools.product(*parts), MAX_NAMES_PER_KEY + 1))
    if len(names) > MAX_NAMES_PER_KEY:
        raise ValueError(f"it stands for more than {MAX_NAMES_PER_KEY:,} names; use * instead")
    return [spelled("".join(map(str.strip, name))) for name in names]


class BuiltInFile:
    """One of our catalogue files, parsed when it is first needed so that no command waits for all."""

    def __init__(self, path: Path) -> None:
        self.name = path.stem
        self.text = path.read_text(encoding="utf-8")

    @cached_property
    def programs(self) -> tuple[str, ...]:
        line = re.search(r"^programs:.*", self.text, re.MULTILINE)
        return Header.model_validate(_parsed(line[0])).programs if line else ()

    @cached_property
    def indexed(self) -> IndexedFile:
        data = _parsed(self.text)
        metrics = data.pop("metrics")
        return IndexedFile(self.name, Header.model_validate(data), metrics)


def _parsed(text: str) -> Any:
    import yaml

    # The base loader builds nothing but text, lists and mappings.
    return yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))


@cache
def built_in() -> tuple[BuiltInFile, ...]:
    return tuple(map(BuiltInFile, sorted(FOLDER.glob("*.yaml"))))


@cache
def built_in_by_first_word() -> Mapping[str, list[BuiltInFile]]:
    index = defaultdict(list)
    for file in built_in():
        for word in set(_FIRST_WORD_OF_KEY.findall(file.text.partition("\nmetrics:")[2])):
            index[word].append(file)
    return dict(index)


def read_user_files(paths: Iterable[str]) -> list[IndexedFile]:
    """Reads a user's catalogue files, and the YAML files in their folders. Raises InputError."""
    from connectors.files.open import load
    from connectors.files.yaml_documents import yaml_documents

    files: list[IndexedFile] = []
    for path in (file for given in paths for file in _files(Path(given).expanduser())):
        documents = yaml_documents(str(path), load(str(path)).text)
        files += (_indexed(str(path), document) for document in documents)
    return files


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(p for p in path.iterdir() if p.suffix in (".yaml", ".yml") and not p.name.startswith("."))
    if not found:
        raise InputError(f"signals.catalog: the folder {path} holds no .yaml or .yml file.")
    return found


def _indexed(name: str, document: object) -> IndexedFile:
    if not isinstance(document, dict):
        raise InputError(f"{name} is no catalogue file; it must be a mapping with the key `metrics`.")
    try:
        file = File.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))[:200]
        raise InputError(f"{name}: {key}: {_reason(problem)}.") from None
    for key in file.metrics:
        try:
            names_in(key)
        except ValueError as error:
            raise InputError(f"{name}: metrics.{key[:200]}: {error}.") from None
    return IndexedFile(name, file, file.metrics)


def _reason(problem: Mapping[str, Any]) -> str:
    if problem["type"] == "extra_forbidden":
        return "there is no such key; docs/exporters.md lists the keys"
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] == "missing":
        return "this key is required"
    if problem["type"] in ("model_type", "dict_type"):
        return "it must be a mapping, such as {topic: backlog}"
    return f"{problem['msg'].replace('Input', 'it', 1)}, not {str(problem['input'])[:60]!r}"
