"""From signals with components to the system: calls, replicas and the map."""

from collections.abc import Iterable
from dataclasses import replace

from connectors.frame import Frame
from plugin.system.calls import call_of
from plugin.system.model import Edge, System
from plugin.system.replicas import jobs_of, replica_names


def survey(frame: Frame, edges: Iterable[Edge] = ()) -> tuple[Frame, System]:
    """The frame with each signal's call and replica, and the system. `edges` are known from elsewhere."""
    known = {signal.component for signal in frame.signals}
    signals = tuple(
        replace(signal, call=call_of(signal, known), replica=replica)
        for signal, replica in zip(frame.signals, replica_names(frame.signals), strict=True)
    )
    calls = {Edge(s.call.caller, s.call.callee) for s in signals if s.call and s.call.caller}
    return replace(frame, signals=signals), System(tuple(sorted({*calls, *edges})), jobs_of(signals))
