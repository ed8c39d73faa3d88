"""What the commands share: options, settings, times, sources, progress and output.

Everything heavy is imported inside a function, to keep `--help` instant.
"""

from __future__ import annotations

import logging
import os
import re
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from connectors.errors import InputError
from connectors.safe_text import printable
from connectors.times import format_time, parse_time
from plugin.cli import file_options
from plugin.cli.progress import Progress, showing

if TYPE_CHECKING:
    from plugin.config import Settings
    from plugin.signals.observation import Observation

Sources = Annotated[
    list[str],
    typer.Argument(metavar="SOURCE", help="A Prometheus URL, or files of metrics. - reads standard input."),
]
Start = Annotated[
    str, typer.Option(metavar="T", help="When the incident began: Unix seconds, RFC 3339 or now-15m.")
]
End = Annotated[str, typer.Option(metavar="T", help="When the incident ended, inclusive.")]
Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A YAML file of settings. Flags and FORESHOCK_* variables override it."
    ),
]
GroupBy = Annotated[
    str | None,
    typer.Option(
        metavar="LABEL,…", help="Labels that name your services, such as namespace,app. Detected by default."
    ),
]
Rules = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="A Prometheus rule file to take thresholds from. Repeat for several."),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        metavar="ZONE",
        help="The time zone of times that have no offset, such as Europe/Zurich. Default: UTC.",
    ),
]
PrometheusUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="The Prometheus to read, such as http://prometheus:9090.")
]
AlertmanagerUrls = Annotated[
    list[str] | None,
    typer.Option(metavar="URL", help="The Alertmanager whose alerts get the cause. Repeat for each replica."),
]
GrafanaUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="The Grafana in which to annotate incidents.")
]
Listen = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="The address of the web pages and API. Default: 127.0.0.1:9797."),
]
Data = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The folder for incidents, history and models. Default: ./foreshock-data."
    ),
]

EXIT_SERVER_FAILED = 1
EXIT_BAD_INPUT = 2

_HOST = re.compile(r"([^/\s]+@)?(localhost|\[[0-9a-fA-F:]+\]|[\w.-]+(?=:\d)|\d+(\.\d+){3})(:\d+)?([/?#].*)?")
_DOMAIN = re.compile(r"[\w-]+(\.[\w-]+)+([/?#].*)?")
_DATA_FILE = re.compile(
    r".*\.([ct]sv|tab|te?xt|(nd)?jsonl?|t?gz|bz2|xz|zst|zip|tar|om|openmetrics|prom|ya?ml|xls[xm]?|ods|parquet"
    r"|data?|dump|log|out|bak|foreshock)",
    re.IGNORECASE,
)
_COMPACT_DATE = re.compile(r"20\d\d[01]\d[0-3]\d(\d{4}|\d{6})?")


def settings_from(config: Path | None, flags: Mapping[str, object]) -> Settings:
    """The loaded settings. `flags` maps dotted setting names to the flags' values, or None if not given."""
    from plugin.config import load_settings

    return load_settings(config, {**file_options.given(), **flags})


def service_flags(
    prometheus: str | None,
    alertmanager: list[str] | None,
    grafana: str | None,
    listen: str | None,
    data: Path | None,
) -> dict[str, object]:
    return {
        "prometheus.url": prometheus,
        "alertmanager.urls": ",".join(alertmanager) if alertmanager else None,
        "grafana.url": grafana,
        "listen": listen,
        "data": data,
    }


def current_time(sources: Sequence[str], settings: Settings) -> float:
    """The time by the server's clock if the source is a server, because its samples carry that time."""
    if len(sources) != 1 or not is_server(sources[0]):
        return time.time()
    from plugin.signals.prometheus.connect import connect_prometheus

    with closing(connect_prometheus(settings, sources[0])) as prometheus:
        prometheus.probe(prometheus.endpoint.timeout, retry=True)
        return prometheus.now()


def moment(flag: str, text: str, settings: Settings, sources: Sequence[str] = ()) -> float:
    """A flag's time in Unix seconds. Any spelling of a file's time column works: people copy from there."""
    now = current_time(sources if "now" in text.lower() else (), settings)
    problem = ""
    if not _COMPACT_DATE.fullmatch(text.strip()):
        try:
            return parse_time(text, now, settings.zone)
        except InputError as error:
            problem = f"{flag}: {error}"
    from connectors.files.times import parse_cell, parse_times
    from plugin.signals.files.source import read_options

    if problem and parse_cell(text) is None:
        raise InputError(problem)
    return float(parse_times([text], "", read_options(settings), lambda _: flag).early[0])


def interval(start: str, end: str, settings: Settings, sources: Sequence[str]) -> tuple[float, float]:
    first = moment("--start", start, settings, sources)
    last = first if end == start else moment("--end", end, settings, sources)
    if last < first:
        raise InputError(f"--end ({format_time(last)}) is before --start ({format_time(first)}).")
    return first, last


def is_server(source: str) -> bool:
    """Whether `source` is a URL, also without its scheme. A file that exists always wins."""
    if "://" in source:
        return not source.startswith("file://")
    if _HOST.fullmatch(source) or (_DOMAIN.fullmatch(source) and not _DATA_FILE.fullmatch(source)):
        return len(source) > 255 or not Path(source).exists()
    return False


def only_server(sources: Sequence[str]) -> str:
    """The one URL in `sources`. Raises InputError if anything else is given with it."""
    if len(sources) > 1:
        place = next(place for place, source in enumerate(sources, 1) if is_server(source))
        # Only its place is named, since a URL can hold a password.
        raise InputError(
            f"Give either one Prometheus URL or files, not several URLs or both. SOURCE {place} was taken "
            "for a URL; if it is a file, check that it exists."
        )
    return sources[0]


def observe(
    sources: Sequence[str],
    settings: Settings,
    *,
    start: float,
    end: float,
    alert: str | None = None,
    since: float | None = None,
    progress: Progress,
    screen: bool = False,
) -> Observation:
    """The sources' signals: whole files, or a server's `start` to `end` with history back to `since`."""
    if not any(map(is_server, sources)):
        from plugin.workflows.analyze.saved_incident import observe_files_or_saved

        progress("Reading")
        return observe_files_or_saved(sources, settings, start=start, end=end, alert=alert, caution=note)
    url = only_server(sources)
    from plugin.signals.prometheus.source import observe_server

    return observe_server(
        url, settings, start=start, end=end, alert=alert, since=since, progress=progress, screen=screen
    )


def showing_progress() -> AbstractContextManager[Progress]:
    return showing(note)


def result(text: str) -> None:
    try:
        _write(sys.stdout, text.rstrip("\n"))
    except BrokenPipeError:
        pass  # The reader, such as `head`, has seen enough.
    except OSError as error:
        raise InputError(f"Cannot write the result: {error.strerror}.") from None


def note(text: str) -> None:
    with suppress(OSError):
        _write(sys.stderr, text)


class NoteHandler(logging.Handler):
    """Logs to standard error, with users' text made safe."""

    def emit(self, record: logging.LogRecord) -> None:
        note(self.format(record))


def _write(stream: TextIO, text: str) -> None:
    try:
        print(printable(text), file=stream, flush=True)
    except OSError:
        # Python would flush the rest at exit, fail again and change the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
