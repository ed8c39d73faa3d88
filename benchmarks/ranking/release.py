"""Runs another installation of Foreshock on the labelled cases, and keeps its answers for comparison.

`python -m benchmarks.ranking.release --cases DIR COMMAND` rewrites release.json, where COMMAND is the
`foreshock` of release 0.1 in an environment of its own.
"""

import json
import subprocess
from pathlib import Path

from benchmarks import common, recordings

FILE = Path(__file__).with_name("release.json")


def answer(
    command: str, source: str, start: float, end: float, options: dict[str, str | None]
) -> dict[str, object]:
    flags = [part for flag, value in options.items() if value for part in (flag, value)]
    arguments = [
        command,
        "analyze",
        source,
        "--start",
        str(start),
        "--end",
        str(end),
        "--format",
        "json",
        *flags,
    ]
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    report = json.loads(done.stdout) if done.returncode == 0 else {"verdict": "failed", "suspects": []}
    return {"verdict": report["verdict"], "suspects": [one["component"] for one in report["suspects"][:3]]}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("command")
    parser.add_argument("--recording", type=Path, action="append", default=[], help="run only these folders")
    arguments = parser.parse_args()
    document = json.loads(FILE.read_text(encoding="utf-8"))
    for folder in sorted(arguments.cases.glob("rca/*/")) if arguments.cases else ():
        document["sets"][folder.name] = {
            case.folder.name: answer(
                arguments.command,
                str(case.metrics),
                case.labels["start"],
                case.labels["end"],
                {"--alert": case.labels["alert"], "--group-by": case.labels["group_by"]},
            )
            for case in common.cases(arguments.cases, f"rca/{folder.name}")
        }
    for folder in arguments.recording or recordings.find(arguments.cases):
        with recordings.served(folder) as url:
            document["sets"][folder.name] = {
                f"{one.name} {one.start}": answer(
                    arguments.command, url, one.start, one.end, {"--alert": one.alert}
                )
                for one in recordings.incidents(folder)
            }
    lines = (
        f"{json.dumps(name)}: {json.dumps(answers)}" for name, answers in sorted(document["sets"].items())
    )
    FILE.write_text('{"commit": "b01a069", "sets": {\n' + ",\n".join(lines) + "\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
