"""The manual is true: its settings load, its commands parse, its links lead somewhere."""

import re
import shlex
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
import typer.main
import yaml
from pydantic import BaseModel, SecretStr

from connectors.times import format_duration
from plugin.cli.main import app
from plugin.config import Settings, load_settings
from plugin.config.base import Duration
from tests.support.golden import assert_golden

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INTRODUCTION = """\
# Configuration

<!-- Generated from the settings: UPDATE_GOLDEN=1 make test ARGS=tests/docs -->

Only the address of Prometheus is required. Put settings in a YAML file, and name it with `--config FILE`
or `FORESHOCK_CONFIG`. The commands all take the same file, and refuse an unknown key in it.

```yaml
prometheus:
  url: https://mimir.example/prometheus
  headers: {X-Scope-OrgID: shop}
alertmanager:
  urls: [http://alertmanager-0:9093, http://alertmanager-1:9093]
external_url: https://foreshock.example
```

Each setting is also an environment variable: `prometheus.ca_file` is `FORESHOCK_PROMETHEUS_CA_FILE`.
There, write a list with commas or as JSON, and a mapping as JSON. A flag overrides a variable, and a
variable overrides the file. Restart the service after a change.

Durations are seconds, or text such as `90s`, `5m` and `14d`. With Helm, settings go under the value
[`config`](install.md#the-chart).
"""


def blocks(language):
    found = (
        (page, re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)) for page in PAGES
    )
    return [
        pytest.param(text, id=f"{page.stem}-{n}") for page, texts in found for n, text in enumerate(texts)
    ]


def shown(field):
    default = field.get_default(call_default_factory=True)
    if isinstance(default, SecretStr) or default in (None, "", (), {}, []):
        return ""
    if Duration.__metadata__[0] in field.metadata:
        return f"`{format_duration(default)}`"
    if isinstance(default, tuple):
        return ", ".join(f"`{item}`" for item in default)
    return f"`{str(default).lower() if isinstance(default, bool) else default}`"


def choices(annotation):
    if get_origin(annotation) is Literal:
        return [value for value in get_args(annotation) if value]
    return [value for part in get_args(annotation) for value in choices(part)]


def meaning(field):
    """The setting's docstring, and its allowed values unless that names them."""
    text, values = " ".join(field.description.split()), [f"`{one}`" for one in choices(field.annotation)]
    return text if all(value in text for value in values) else f"{text} One of {', '.join(values)}."


def table(prefix, fields):
    rows = ["| Setting | Default | Meaning |", "|---|---|---|"]
    for name, field in sorted(fields.items(), key=lambda item: item[0] not in ("url", "urls")):
        assert field.description, f"{prefix}{name} needs a docstring"
        cells = (f"`{prefix}{name}`", shown(field), meaning(field))
        rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(rows)


def test_the_reference_lists_every_setting():
    fields = Settings.model_fields
    sections = {name: type(f.default) for name, f in fields.items() if isinstance(f.default, BaseModel)}
    parts = [
        INTRODUCTION,
        f"## General\n\n{table('', {n: f for n, f in fields.items() if n not in sections})}\n",
    ]
    for name, section in sections.items():
        parts.append(f"## {name}\n\n{section.__doc__}\n\n{table(f'{name}.', section.model_fields)}\n")
    assert_golden("\n".join(parts), ROOT / "docs" / "configuration.md")


@pytest.mark.parametrize("text", blocks("yaml"))
def test_each_configuration_that_is_shown_loads(text, tmp_path):
    """Other YAML, such as rules and chart values, is fenced with a second word: ```yaml rules."""
    # The examples name files of the reader's machine.
    (tmp_path / "secret").write_text("x")
    text = re.sub(r"(\w_file: )\S+", rf"\g<1>{tmp_path}/secret", text)
    (tmp_path / "config.yml").write_text(text)
    assert (
        load_settings(tmp_path / "config.yml", environment={}).model_fields_set == yaml.safe_load(text).keys()
    )


def test_each_command_that_is_shown_parses():
    commands = typer.main.get_command(app).commands
    text = "\n".join(block.values[0] for block in blocks("(?:sh|console)")).replace("\\\n", " ")
    lines = re.findall(r"^(?:\$ )?(?:\.venv/bin/)?foreshock (.*)", text, re.M)
    assert lines
    for line in lines:
        name, *arguments = shlex.split(re.sub(r" [|>] .*", "", line), comments=True)
        commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_page_of_commands_lists_every_command():
    listed = re.findall(
        r"(?m)^\| `([a-z]+)[ `].* \| [A-Z\[]", (ROOT / "docs/commands.md").read_text().split("##")[0]
    )
    commands = typer.main.get_command(app).commands
    assert sorted(listed) == sorted(name for name, command in commands.items() if not command.hidden)
