"""Settings from a YAML file, then FORESHOCK_* variables, then flags: the later wins."""

import difflib
import json
import logging
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from connectors.errors import InputError
from connectors.files.yaml_documents import yaml_documents
from plugin.config.settings import Settings

log = logging.getLogger(__name__)

PREFIX = "FORESHOCK_"
# Kubernetes sets these in every pod for each Service whose name starts with ours.
_SERVICE_LINK = re.compile(r"FORESHOCK_(\w+_)?(SERVICE_(HOST|PORT\w*)|PORT(_\d+_\w+)?)")
# `prometheus: URL` is short for `prometheus: {url: URL}`.
_SHORTHAND = {"prometheus": "url", "alertmanager": "urls", "grafana": "url"}
_MAX_FILE_BYTES = 4 * 2**20


def load_settings(
    file: Path | None = None,
    flags: Mapping[str, object] | None = None,
    environment: Mapping[str, str] | None = None,
) -> Settings:
    """The validated settings. `flags` maps dotted names to values, or to None if a flag was not given."""
    environment = os.environ if environment is None else environment
    named = environment.get(f"{PREFIX}CONFIG")
    file = file or (Path(named) if named else None)
    given = _read_file(file) if file else {}
    for name, value in (*_from_environment(environment), *(flags or {}).items()):
        if value is not None:
            _put(given, name, value)
    try:
        return Settings(**given)
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def setting_names() -> list[str]:
    names: list[str] = []
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, BaseModel):
            names += (f"{name}.{inner}" for inner in type(field.default).model_fields)
        else:
            names.append(name)
    return names


def variable_of(setting: str) -> str:
    return PREFIX + setting.replace(".", "_").upper()


def _put(given: dict[str, Any], name: str, value: object) -> None:
    section, _, field = name.partition(".")
    if not field:
        given[name] = value
    elif isinstance(given.setdefault(section, {}), dict):
        given[section][field] = value


def _read_file(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(_MAX_FILE_BYTES + 1)
        if len(content) > _MAX_FILE_BYTES:
            raise InputError(f"The configuration {file} is larger than {_MAX_FILE_BYTES >> 20} MB.")
        text = content.decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the configuration {file}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The configuration {file} is not UTF-8 text; save it as UTF-8.") from None
    # Scalars stay text until their field reads them, so a token or a tenant such as 007 keeps its digits.
    documents = yaml_documents(f"The configuration {file}", text) or [{}]
    document = documents[0] if len(documents) == 1 else None
    if not isinstance(document, dict):
        raise InputError(f"The configuration {file} must be one YAML mapping, such as `prometheus: URL`.")
    given = {str(name): value for name, value in document.items() if value is not None}
    for section, field in _SHORTHAND.items():
        if isinstance(given.get(section), str | list):
            given[section] = {field: given[section]}
    return given


def _from_environment(environment: Mapping[str, str]) -> Iterator[tuple[str, object]]:
    known = {variable_of(name): name for name in setting_names()}
    known |= {variable_of(section): f"{section}.{field}" for section, field in _SHORTHAND.items()}
    known[variable_of("alertmanager.url")] = "alertmanager.urls"
    for variable, text in sorted(environment.items()):
        if not variable.startswith(PREFIX) or variable == f"{PREFIX}CONFIG" or not text:
            continue
        if name := known.get(variable.replace("__", "_")):
            yield name, _decoded(text)
        elif not _SERVICE_LINK.fullmatch(variable):
            log.warning("%s is not a setting and is ignored%s.", variable, _suggest(variable, list(known)))


def _decoded(text: str) -> object:
    """A variable's value: a list or mapping if it is written as JSON, else the text for its field to read."""
    try:
        return json.loads(text) if text[0] in "[{" else text
    except (ValueError, RecursionError):
        return text


def _suggest(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    return f"; did you mean {close[0]}" if close else ""


def _first_setting_of(section: str) -> str:
    return next(name for name in setting_names() if name.startswith(f"{section}."))


def _explain(error: ValidationError) -> str:
    """The first problems in one sentence, with the values received unless they may be secret."""
    problems = []
    for problem in error.errors()[:3]:
        name = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            known = [*setting_names(), *Settings.model_fields]
            problems.append(f"{name} is not a setting{_suggest(name, known)}")
            continue
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "model_type" and name in Settings.model_fields:
            message = f"this is a section, so give its settings by name, such as {_first_setting_of(name)}"
        message = message.replace("Input should be", "It must be")
        value = problem["input"]
        # A lone value where a section belongs may be anything, as in `api: TOKEN`.
        secret = problem["type"] == "model_type" or re.search(
            r"(token|password|secret|urls?)$|headers|params", name
        )
        shown = isinstance(value, str | int | float) and not secret and str(value) not in message
        problems.append(
            f"{name}: {message[:1].lower()}{message[1:]}" + (f" (got {value!r})" if shown else "")
        )
    return f"Bad settings: {'; '.join(problems)}."
