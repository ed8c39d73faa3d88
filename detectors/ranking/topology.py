"""What the ranking knows of each component, and of how they depend on each other."""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Topology:
    """Components are numbers. Each array of edges has one row (source, target) for an edge."""

    calls: Indices
    """A caller and its callee."""
    needs: Indices
    """A component, and the node that it runs on or the volume that it mounts."""
    drains: Indices
    """A consumer and its queue."""
    job: Indices
    """For each component, a number that it shares with its replicas."""
    changed_at: Floats
    """For each component, the time of the deploy, reload or flag nearest to the incident; else NaN."""
    ended: Flags
    """For each component, whether it ended on purpose."""
    total: Flags
    """For each component, whether it only stands for a rule's sum over others, and so is no suspect."""

    @property
    def components(self) -> int:
        return len(self.job)

    @property
    def dependencies(self) -> Indices:
        """A component, and another whose trouble can reach it."""
        return np.concatenate([self.calls, self.needs, self.drains[:, ::-1]])


def reachable(edges: Indices, start: Flags) -> Flags:
    """The components that can be reached from those marked in `start`, which are included."""
    reached = start.copy()
    while (new := reached[edges[:, 0]] & ~reached[edges[:, 1]]).any():
        reached[edges[new, 1]] = True
    return reached
