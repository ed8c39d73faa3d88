"""Records stacks of real software under faults. docs/lab.md describes both."""

import argparse
import contextlib
import json
import logging
import random
import shutil
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import recordings
from benchmarks.lab.experiment import Experiment, log
from benchmarks.lab.faults import Fault, Leak, in_order
from benchmarks.lab.monitoring import Monitoring
from benchmarks.lab.processes import scratch_folder
from benchmarks.lab.stacks import STACKS, Stack
from plugin.demo.harness.programs import MissingProgramError
from plugin.demo.stage import Foreshock

# Beside Foreshock, Alertmanager waits as long as in the manual's example.
_GROUP_WAIT, _GROUP_WAIT_WHEN_SERVING = "5s", "25s"


class UsageError(Exception):
    """The options cannot be carried out. Nothing has been started."""


def parser() -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(prog="python -m benchmarks.lab", description=__doc__)
    add = arguments.add_argument
    add("--stack", choices=STACKS, help="by default each stack, one after another")
    add("--seed", type=int, default=1, help="decides the order of faults and the users' requests")
    add("--only", nargs="+", metavar="FAULT", help="these faults, in this order")
    add("--list", action="store_true", help="print the faults in their order, and run nothing")
    add("--serve", action="store_true", help="run `foreshock serve` beside the stack")
    add("--calm", type=float, default=300, help="seconds before the first fault")
    add("--cycle", type=float, default=100, help="seconds from one fault to the next")
    add("--out", type=Path, default=recordings.OWN, help="the folder that gets a folder for each recording")
    return arguments


def choose(stack: Stack, only: Sequence[str] | None, seed: int) -> list[Fault | Leak]:
    if not only:
        return in_order(stack.faults(), seed)
    known = {fault.name: fault for fault in stack.faults()}
    if unknown := [name for name in only if name not in known]:
        raise UsageError(f"This stack has no fault {unknown[0]}; it has {', '.join(known)}.")
    return [known[name] for name in only]


def record(stack: Stack, order: Sequence[Fault | Leak], out: Path, options: argparse.Namespace) -> None:
    """Also writes what there is so far when it is interrupted or fails."""
    with contextlib.ExitStack() as running:
        log.info("Starting %s, with its logs in %s", out.name, stack.folder)
        stack.start(running, options.seed)
        monitoring = Monitoring(stack, running, _GROUP_WAIT_WHEN_SERVING if options.serve else _GROUP_WAIT)
        experiment = Experiment(monitoring, order, options.cycle)
        out.mkdir(parents=True)
        running.callback(experiment.save, out)
        running.callback(monitoring.save, out)
        if options.serve:
            urls = "--prometheus", monitoring.prometheus.url, "--alertmanager", monitoring.alertmanager.url
            service = running.enter_context(Foreshock(stack.folder / "foreshock", *urls))
            running.callback(_save_service, service, out)
            log.info("Foreshock is at %s", service.url)
        minutes = (options.calm + (len(order) + 0.5) * options.cycle) / 60
        log.info("Prometheus is at %s; this takes about %.0f minutes", monitoring.prometheus.url, minutes)
        time.sleep(options.calm)
        experiment.run()
        time.sleep(options.cycle / 2)
    log.info(
        "%s has %d incidents; %d faults fired no alert",
        out,
        len(experiment.incidents),
        len(experiment.unalerted),
    )


def _save_service(service: Foreshock, out: Path) -> None:
    shutil.copyfile(service.folder / "log", out / "foreshock.log")
    incidents = [service.get(f"/api/v1/incidents/{one['id']}") for one in service.incidents()]
    (out / "foreshock-incidents.json").write_text(json.dumps(incidents))


def run(options: argparse.Namespace) -> None:
    if options.only and not options.stack:
        raise UsageError("--only needs --stack.")
    suffix = "" if options.seed == 1 else f"-{options.seed}"
    folders = {name: options.out / f"{name}{suffix}" for name in STACKS if options.stack in (name, None)}
    if not options.list and (taken := next(filter(Path.exists, folders.values()), None)):
        raise UsageError(f"{taken} exists; remove it, or give another --seed or --out.")
    for name, out in folders.items():
        with scratch_folder() as folder:
            # Addresses of its own let a stack use the usual ports beside another run.
            stack = STACKS[name](folder, f"127.{random.randrange(16, 250)}.{random.randrange(250)}")
            order = choose(stack, options.only, options.seed)
            if options.list:
                print(name, *(f"  {f.name:30}{f.kind:23}{f.description}" for f in order), sep="\n")
            else:
                record(stack, order, out, options)


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X")
    log.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        run(parser().parse_args())
    except (UsageError, MissingProgramError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
