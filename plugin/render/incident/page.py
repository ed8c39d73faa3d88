"""The incident page: one file with its styles, scripts and data inside, which loads nothing from outside."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from plugin.render import plots
from plugin.render.incident import diagrams, headline
from plugin.render.incident.shortlist import shortlist_of
from plugin.render.names import Names
from plugin.wording import values
from plugin.wording.counts import counted
from plugin.workflows.analyze.report import Report

_HERE = Path(__file__).parents[1]
_STYLES = ("uplot/uPlot.min.css", "page.css")
_SCRIPTS = ("uplot/uPlot.iife.min.js", "page.js")


class Page(NamedTuple):
    html: str
    content_security_policy: str
    """The page states it too. A server should also send it as a header."""


def render_page(report: Report) -> str:
    return render_template("report.html", report=report).html


def render_template(name: str, *, served: bool = False, **context: Any) -> Page:
    """Fill a template that extends base.html. Only a `served` page may call its own server."""
    style = _static(_STYLES)
    script = _static((*_SCRIPTS, "actions.js") if served else _SCRIPTS)
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; img-src data:; "
        f"base-uri 'none'; form-action 'none'" + ("; connect-src 'self'" if served else "")
    )
    template = _environment().get_template(name)
    return Page(template.render(context, style=Markup(style), script=Markup(script), policy=policy), policy)


@cache
def _static(names: Sequence[str]) -> str:
    return "\n".join((_HERE / "static" / name).read_text(encoding="utf-8") for name in names)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        clock=values.format_clock,
        span=values.format_span,
        value=values.format_value,
        moment=diagrams.format_moment,
        describe=headline.describe_change,
        short=headline.short,
        counted=counted,
    )
    environment.globals.update(
        cause_line=headline.cause_line,
        names_of=Names,
        shortlist_of=shortlist_of,
        plot_of=plots.plot_of,
        timeline_of=diagrams.timeline_of,
        chain_of=diagrams.chain_of,
        graph_of=diagrams.graph_of,
    )
    return environment
