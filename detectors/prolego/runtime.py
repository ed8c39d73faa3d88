"""Runs an exported forecaster with onnxruntime, on the calling thread."""

from functools import lru_cache
from typing import Any

from detectors.arrays import Singles


# The model in use and the one that challenges it.
@lru_cache(maxsize=2)
def _session(network: bytes) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # The arena would keep the memory of one large replay for ever.
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(network, options, providers=["CPUExecutionProvider"])


def run_network(network: bytes, windows: Singles) -> Singles:
    forecasts: Singles = _session(network).run(None, {"windows": windows})[0]
    return forecasts
