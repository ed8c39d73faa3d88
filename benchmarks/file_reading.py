"""Reading files, beside pandas.read_csv, and how the time grows with the file."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import best_time, parser, print_table
from connectors.files import read_frame
from plugin.config import Settings
from plugin.signals.files.source import observe_files

SHAPES = ((50, 1_440), (500, 1_440), (2_500, 120), (10_000, 120), (20, 12_500), (20, 50_000))
TURNS = 9


def write_plain(path: Path, columns: int, rows: int) -> None:
    headers = [f'metric_{n % 20}{{service="s{n // 20}"}}' for n in range(columns)]
    values = np.random.default_rng(0).lognormal(size=(rows, columns)).round(4)
    times = pd.Index(1_741_942_800 + 60 * np.arange(rows), name="timestamp")
    pd.DataFrame(values, times, headers).to_csv(path)


def main(argv: Sequence[str] | None = None) -> None:
    parser(__doc__).parse_args(argv)
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plain.csv")
        for columns, rows in SHAPES:
            write_plain(path, columns, rows)
            # In turns, so that a busy spell of the machine meets both.
            readers = partial(read_frame, [str(path)]), partial(pd.read_csv, path)
            turns = [[best_time(reader, repeats=1) for reader in readers] for _ in range(TURNS)]
            ours, peer = np.min(turns, axis=0).tolist()
            signals = best_time(partial(observe_files, [str(path)], Settings()))
            read, by_pandas, observed = (round(1000 * seconds) for seconds in (ours, peer, signals))
            table.append((f"{columns:,} × {rows:,}", read, by_pandas, f"{ours / peer:.1f}", observed))
    header = ("Columns × rows", "Reading", "pandas.read_csv", "Ratio", "With meanings and components")
    print_table("Reading a plain file, in CPU milliseconds", header, table)


if __name__ == "__main__":
    main()
