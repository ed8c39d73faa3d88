"""The `foreshock` command."""

import inspect
import io
import logging
import sys
from typing import Annotated

import typer

from connectors.errors import InputError, ServerError
from plugin import __version__
from plugin.cli.analyze import analyze
from plugin.cli.check import check
from plugin.cli.common import EXIT_BAD_INPUT, EXIT_SERVER_FAILED, NoteHandler, note
from plugin.cli.dashboards import dashboards
from plugin.cli.demo import demo
from plugin.cli.explain import explain
from plugin.cli.file_options import with_file_options
from plugin.cli.label import label
from plugin.cli.migrate import migrate
from plugin.cli.predict import predict
from plugin.cli.review import review
from plugin.cli.serve import serve
from plugin.cli.signals import signals
from plugin.compute.libraries import avoid_huge_pages, limit_threads, place_kernel_cache

app = typer.Typer(
    help="Finds the cause of an alert in your Prometheus metrics, and adds it to the page.",
    epilog="To try it on last week's alerts, which only reads: foreshock review http://prometheus:9090",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    # Rich's help costs more to import than everything else here together.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (analyze, review, explain, predict, label, serve, check, signals, dashboards, migrate, demo):
    # Without short_help, the list of commands cuts each summary off at the edge of the screen.
    _summary = inspect.cleandoc(_command.__doc__ or "").partition("\n\n")[0]
    app.command(short_help=_summary)(with_file_options(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"foreshock {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING, handlers=[NoteHandler()])
    limit_threads()
    avoid_huge_pages()
    # The service has a better place: its data folder.
    if context.invoked_subcommand != "serve":
        place_kernel_cache()


def main() -> None:
    # A closed stream is None, and print() would take that for standard output.
    sys.stderr = sys.stderr or io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Pages and rule files are UTF-8 whatever the locale. Only a terminal needs its own encoding.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        app(prog_name="foreshock")
    except (InputError, ServerError) as error:
        note(f"foreshock: {error}")
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_SERVER_FAILED)
    except MemoryError:
        note("foreshock: The data does not fit in memory; give fewer series or a shorter range.")
        sys.exit(EXIT_BAD_INPUT)
