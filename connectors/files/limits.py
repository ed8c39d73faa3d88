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


def check_size(name: str, series: int = 0, values: int = 0, max_values: int = MAX_POINTS) -> None:
    """Refuses too many series, or too many values in all."""
    if series > MAX_SERIES:
        raise InputError(f"{name} holds more than the limit of {MAX_SERIES:,} series; export fewer.")
    if values > max_values:
        raise InputError(
            f"{name} gives {values:,} values, more than the limit of {max_values:,}; "
            "export fewer series, a shorter range or a longer step."
        )


def check_depth(name: str, depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"{name} is nested deeper than the limit of {MAX_NESTING} levels; flatten it.")
