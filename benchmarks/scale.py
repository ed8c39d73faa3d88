"""The targets for large servers, thousands of alerts and thousands of rules, in one table."""

from collections.abc import Sequence

from benchmarks import big_server, idle
from benchmarks.common import parser, print_speed
from plugin.demo.harness.programs import MissingProgramError


def main(argv: Sequence[str] | None = None) -> None:
    big_server.add_arguments(arguments := parser(__doc__))
    given = arguments.parse_args(argv)
    try:
        print_speed("At scale", [*big_server.measure(given), *idle.measure()])
    except MissingProgramError as error:
        print(f"Skipped the rows that need real servers: {error}")


if __name__ == "__main__":
    main()
