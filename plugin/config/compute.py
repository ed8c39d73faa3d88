"""Where heavy work runs."""

import re

from pydantic import field_validator

from plugin.config.base import Section

_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:\[[0-9a-fA-F:.]+\]|[\w-]+(?:\.[\w-]+)*\.?):(\d{1,5})", re.ASCII)


class ComputeSettings(Section):
    """Where heavy work runs."""

    scheduler: str = ""
    """A Dask scheduler, such as `tcp://dask:8786`, whose workers then learn the causal graph, compare and
    select signals, and train models. It needs the `dask` extra. By default Foreshock does this itself."""

    @field_validator("scheduler")
    @classmethod
    def _is_address(cls, address: str) -> str:
        if not address:
            return address
        found = _ADDRESS.fullmatch(address)
        if not found or not 0 < int(found[1]) <= 65535:
            raise ValueError("it must be a scheduler's address with its port, such as tcp://dask:8786")
        return address if "://" in address else f"tcp://{address}"
