"""docs/troubleshooting.md names the product's real reasons, fields, settings and messages."""

import ast
import re
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from plugin.config import Settings
from plugin.incidents.first_notification import FirstNotification, PlainReason
from plugin.web.health import Status

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "troubleshooting.md").read_text()


def first_cells(heading):
    """The code that begins each row of the tables whose first column has a matching heading."""
    tables = re.findall(rf"(?m)^\| (?:{heading}) \|.*\n((?:\|.*\n)+)", PAGE)
    return re.findall(r"(?m)^\| `([^`]+)`", "".join(tables))


def test_it_explains_every_reason_for_a_plain_page():
    assert sorted(first_cells("`reason`")) == sorted(get_args(PlainReason))
    assert FirstNotification(reason="no_wait", group_wait=0).text in PAGE


def test_it_explains_every_field_of_the_status():
    assert sorted(first_cells("Field")) == sorted(Status.model_fields)


def test_each_message_that_it_quotes_is_in_the_source():
    files = (file for package in ("plugin", "connectors") for file in (ROOT / package).rglob("*.py"))
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_bytes())))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    quoted = first_cells("It says|The note says")
    assert quoted
    assert [message for message in quoted if message not in texts] == []


def test_each_setting_that_it_names_exists():
    sections = {
        name: f.default for name, f in Settings.model_fields.items() if isinstance(f.default, BaseModel)
    }
    named = re.findall(rf"`({'|'.join(sections)})\.(\w+)`", PAGE)
    assert named
    assert [(name, key) for name, key in named if key not in type(sections[name]).model_fields] == []
