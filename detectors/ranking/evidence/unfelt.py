"""A resource changed in a component whose own requests are well, while those of others suffer."""

from detectors.ranking.constants import WEAK
from detectors.ranking.signals import RESOURCES, SYMPTOMS, Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    suffers = situation.best(situation.suffering * anomalies.size)
    measured = situation.best(traits.of_role(*SYMPTOMS) & anomalies.moved & ~traits.to_unknown_callee)
    short = situation.strongest(anomalies.strength * traits.of_role(Role.UNKNOWN, Role.RESTARTS, *RESOURCES))
    return Finding(short.value * measured * (suffers.max() - suffers), short.row)


TERM = Term("unfelt", "its own requests are well", -WEAK, find)
