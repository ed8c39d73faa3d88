"""What discovery remembers, so that a metric keeps its query and its history while its job is down."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from plugin.signals.prometheus.inventory import Group, Inventory
from plugin.signals.prometheus.query_plan import Plan
from plugin.system.components import POD_LABELS


@dataclass(frozen=True)
class Remembered:
    """It passes from each plan to the next, and is saved with the history."""

    groups: tuple[Group, ...] = ()
    scrapes: Mapping[str, float] = field(default_factory=dict)
    """Seconds between scrapes, by job."""
    counters: frozenset[str] = frozenset()
    """The metrics that were taken as counters."""

    @classmethod
    def of(cls, plan: Plan) -> "Remembered":
        inventory = plan.context.inventory
        counters = frozenset(name for name, kind in inventory.types.items() if kind == "counter")
        return cls(tuple(plan.groups), inventory.scrapes, counters)

    def only_jobs(self, jobs: Collection[str]) -> "Remembered":
        """Without the other jobs, and the groups that only they had. Series without a job are kept."""
        kept = {"", *jobs}
        groups = tuple(replace(group, jobs=group.jobs & kept) for group in self.groups if group.jobs & kept)
        return replace(self, groups=groups, scrapes={j: s for j, s in self.scrapes.items() if j in kept})

    def only_labels(self, inventory: Inventory) -> "Remembered":
        """Without the groups whose pod or owner was named by a label that is no longer in use."""
        pods, owners = ("", *inventory.present(POD_LABELS)), ("", *inventory.owner_labels)
        groups = (group for group in self.groups if group.pod_label in pods and group.owner_label in owners)
        return replace(self, groups=tuple(groups))
