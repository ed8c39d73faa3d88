"""Fills the pages' templates. A page holds its own styles, scripts and data, and loads nothing."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from connectors.safe_text import printable
from plugin.wording import values
from plugin.wording.counts import counted
from plugin.workflows.analyze.phrases import describe_change, short
from plugin.workflows.analyze.report import SeriesEvidence

_HERE = Path(__file__).parent
_STYLES = ("uplot/uPlot.min.css", "page.css")
_SCRIPTS = ("uplot/uPlot.iife.min.js", "plots.js", "map.js", "page.js")


class Page(NamedTuple):
    html: str
    content_security_policy: str
    """The page states it too. A server should also send it as a header."""


def render_template(name: str, *, root: str | None = None, **context: Any) -> Page:
    """A template that extends base.html, filled in.

    `root` is the relative address of the service's first page, such as `../`. Without it the page is a file:
    it has no buttons, and its policy lets it call no server.
    """
    served = root is not None
    style = _static(_STYLES)
    script = _static((*_SCRIPTS, "actions.js") if served else _SCRIPTS)
    own_server = "'self'" if served else "'none'"
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; img-src data:; "
        f"base-uri 'none'; form-action {own_server}; connect-src {own_server}"
    )
    shared = {"style": Markup(style), "script": Markup(script), "policy": policy, "root": root}
    return Page(_environment().get_template(name).render(context | shared), policy)


@cache
def _static(names: Sequence[str]) -> str:
    return "\n".join((_HERE / "static" / name).read_text(encoding="utf-8") for name in names)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _movement(series: SeriesEvidence) -> str:
    """`p99 latency rose`, or `restarted`."""
    is_event = series.change in ("restarted", "went down")
    return series.change if is_event else f"{short(series.label or series.id)} {series.change}"


def _shown(value: object) -> object:
    """Text with its direction marks spelt out, since they would reorder the words around them."""
    return printable(value.replace("\r\n", "\n")) if type(value) is str else value


def _is_web_address(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        clock=values.format_clock,
        moment=values.format_moment,
        span=values.format_span,
        probability=values.format_probability,
        describe=describe_change,
        movement=_movement,
        short=short,
        counted=counted,
    )
    environment.tests["web_address"] = _is_web_address
    return environment
