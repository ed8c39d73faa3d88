"""Runs the benchmarks, each in a process of its own so that none warms or bloats another."""

import subprocess
import sys

from benchmarks.common import parser

DEFAULT = (
    "root_cause",
    "real_faults",
    "incidents",
    "trca",
    "sac_dtw",
    "explain",
    "rules",
    "predict",
    "predict_leaks",
    "predict_recordings",
    "label",
    "predict_speed",
    "file_reading",
    "speed",
    "scale",
)


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("names", nargs="*", default=DEFAULT, help=f"by default {', '.join(DEFAULT)}")
    given = arguments.parse_args()
    cases = ["--cases", str(given.cases)] if given.cases else []
    failed = []
    for name in given.names:
        print(f"\n## {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *cases], check=False).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
