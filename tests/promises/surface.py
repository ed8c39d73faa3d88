"""Describes what a program can rely on: flags, routes, JSON keys and metrics.

`record.py` runs this against a release, and the tests run it against the present code.
"""

import json
import re
from pathlib import Path

import typer
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from plugin.cli.main import app

RELEASE = Path(__file__).with_name("release_0_1")
SAVED = RELEASE / "incident.json.gz"
# Their keys are label names and signal ids, which are data.
_MAPPINGS = ("labels", "lags", "which")


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8"))


def lost(old, new, path=""):
    """The paths of the values in `old` that `new` lacks or has changed. `new` may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        missing = [f"{path}.{key}" for key in old if key not in new]
        return missing + [
            one for key in old if key in new for one in lost(old[key], new[key], f"{path}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [one for at, item in enumerate(old) for one in lost(item, new[at], f"{path}[{at}]")]
    return [] if old == new else [f"{path}: {old!r:.80} is now {new!r:.80}"]


def json_keys(document, path=""):
    """Every key of a JSON document, as `.suspects[].component`."""
    if isinstance(document, list):
        return {key for item in document for key in json_keys(item, f"{path}[]")}
    if not isinstance(document, dict) or path.rpartition(".")[2] in _MAPPINGS:
        return set()
    return {
        one
        for key, value in document.items()
        for one in (f"{path}.{key}", *json_keys(value, f"{path}.{key}"))
    }


def foreshock(*arguments):
    """What the command prints."""
    done = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def commands():
    """For each command, its flags: how many values each takes, its choices, and whether it is required."""
    group = typer.main.get_command(app)
    helps = {name: foreshock(*name.split(), "--help") for name in ("", *group.commands)}

    def choices(name, flag):
        listed = re.search(rf"{flag} \W(\w+(?:\|\w+)+)", helps[name])
        return listed[1].split("|") if listed else []

    return {
        name: {
            flag: {
                "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
                "repeats": parameter.multiple,
                "choices": choices(name, flag),
                "required": parameter.required,
            }
            for parameter in command.params
            for flag in (parameter.opts if parameter.param_type_name == "option" else ["ARGUMENT"])
        }
        for name, command in {"": group, **group.commands}.items()
    }


def routes(openapi):
    """For each route, its parameters, and the keys of its request and answers."""

    def keys(schema, path):
        if "$ref" in schema:
            schema = openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for name, inner in schema.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from keys(inner, f"{path}.{name}")
        for inner in schema.get("anyOf", ()):
            yield from keys(inner, path)
        if "items" in schema:
            yield from keys(schema["items"], f"{path}[]")

    def facts(operation):
        yield from (f"{one['in']} {one['name']}" for one in operation.get("parameters", ()))
        for role, part in {"request": operation.get("requestBody", {}), **operation["responses"]}.items():
            yield role
            for content in part.get("content", {}).values():
                yield from keys(content.get("schema", {}), role)

    return {
        f"{method.upper()} {path}": sorted(set(facts(operation)))
        for path, operations in openapi["paths"].items()
        for method, operation in operations.items()
    }


def metrics(text):
    """For each metric, its type and the names of its labels."""
    return {
        family.name: {
            "type": family.type,
            "labels": sorted({label for sample in family.samples for label in sample.labels}),
        }
        for family in text_string_to_metric_families(text)
    }


def json_commands(folder, fault, leak):
    """The arguments of each command that prints JSON. `fault` and `leak` are intervals in SAVED."""
    coarse = folder / "coarse.csv"
    coarse.write_text(f"start,end\n{fault[0] - 10},{fault[1] + 10}\n")
    given = {
        "analyze": ["--start", fault[0], "--end", fault[1]],
        "explain": ["--start", fault[0], "--end", fault[1]],
        "predict": ["--model", RELEASE / "predictor.zip", "--train-until", leak[0]],
        "label": ["--coarse", coarse],
    }
    return {name: [name, SAVED, *flags, "--format", "json"] for name, flags in given.items()}
