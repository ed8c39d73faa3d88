"""What a file may hold. Each limit lies above what exports really bring, and keeps a bad file cheap."""

from connectors.errors import InputError

MAX_BYTES = 512 << 20
"""Of one file, uncompressed."""
MAX_LINES = 20_000_000
MAX_SERIES = 200_000
MAX_POINTS = 100_000_000
"""Series times rows on the common grid: 800 MB of numbers."""
MAX_JSON_VALUES = 40_000_000
"""Of one JSON file, where a sample is two. Each costs about 70 bytes while it is parsed."""
MAX_RULE_BYTES = 32 << 20
MAX_YAML_NODES = 1_000_000
"""With aliases unfolded. A rule has about twenty."""
MAX_NESTING = 64
"""Of JSON and YAML. A reply of Prometheus has 8 levels, a list of PrometheusRules 10."""


def check_size(name: str, series: int, rows: int = 1) -> None:
    if series > MAX_SERIES:
        raise InputError(f"{name} holds more than the limit of {MAX_SERIES:,} series; export fewer.")
    if series * rows > MAX_POINTS:
        raise InputError(
            f"{name} gives {series:,} series at {rows:,} times, more than the limit of {MAX_POINTS:,} "
            "points; export fewer series, a shorter range or a longer step."
        )


def check_cells(name: str, cells: int, limit: int = MAX_POINTS) -> None:
    if cells > limit:
        raise InputError(
            f"{name} holds more than the limit of {limit:,} values; "
            "export fewer series, a shorter range or a longer step."
        )


def too_large(name: str, max_bytes: int) -> InputError:
    return InputError(
        f"{name} holds more than the limit of {max_bytes >> 20} MiB, uncompressed; "
        "export less, or split it into several files."
    )


def too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested deeper than the limit of {MAX_NESTING} levels; flatten it.")
