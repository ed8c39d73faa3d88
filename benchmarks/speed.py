"""Every speed target in one table, as measured. It takes about six minutes, and wants a quiet machine."""

import os
from collections.abc import Iterator, Sequence

from benchmarks.common import SpeedRow, parser, print_speed, print_table
from plugin.demo.harness.programs import MissingProgramError


# The benchmarks are imported late: each process of the fetching race imports this module, and is weighed.
def _kernels() -> Iterator[SpeedRow]:
    from benchmarks import cov_speed, dtw_speed, pcmci_speed, reward_speed, state_space_speed

    for benchmark in (pcmci_speed, dtw_speed, state_space_speed, reward_speed, cov_speed):
        yield from benchmark.measure()


def main(argv: Sequence[str] | None = None) -> None:
    from benchmarks import command_speed, fetch, service_speed

    parser(__doc__).parse_args(argv)
    print(f"{os.cpu_count()} cores, and a load average of {os.getloadavg()[0]:.1f} at the start.", flush=True)
    commands = command_speed.measure()
    kernels: list[SpeedRow] = []
    served: list[SpeedRow] = []
    costs: list[tuple[object, ...]] = []
    try:
        with fetch.loaded_server() as url:
            served.append(fetch.speed_row(*fetch.race(url, (fetch.raw_transfer, fetch.foreshock))))
            costs += fetch.watching_costs(url)
        # Kernels are timed in CPU seconds, so they can use the wait for the service's first training.
        served += service_speed.measure(meanwhile=lambda: kernels.extend(_kernels()))
    except MissingProgramError as error:
        print(f"Skipped the rows that need real servers: {error}")
    print_speed("Speed", [*(kernels or _kernels()), *served, *commands])
    if costs:
        header = ("Work", "Requests", "Samples read", "Our CPU seconds")
        print_table("What 2,000 signals, scraped every 30 s, cost Prometheus", header, costs)


if __name__ == "__main__":
    main()
