"""Gives all views of one thing one component, so that the evidence of a fault is not split among rivals."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from connectors.frame import Signal
from plugin.catalog import Catalog
from plugin.system.components import SERVICE_LABELS, Labels, first_of, namespace_of, target_of
from plugin.system.directory import Directory
from plugin.system.views import View

# A view that finds no component becomes one, which later views may find. The better names come first.
_ORDER = (
    "exported",
    "service",
    "host",
    "container",
    "process",
    "backend",
    "consumer_group",
    "probe",
    "queue",
)
_COMPOSE_NAME = re.compile(r"[^-_]+[-_](.+)[-_]\d+")


class Merger:
    """Collects which names are one component. `final` answers once all have been given."""

    def __init__(self, directory: Directory, catalog: Catalog, fixed: Collection[str] = ()) -> None:
        """The components in `fixed` were chosen by the user, and stay as they are."""
        self.directory = directory
        self._catalog, self._fixed = catalog, fixed
        self._into: dict[str, str] = {}

    @property
    def renamed(self) -> dict[str, str]:
        return {name: self.final(name) for name in self._into}

    def final(self, component: str) -> str:
        while component in self._into:
            component = self._into[component]
        return component

    def one_of(self, found: Collection[str]) -> str:
        """The one component among `found`, or nothing. Instances of one job become one: that job."""
        found = set(map(self.final, found))
        if len(found) < 2:
            return min(found, default="")
        jobs = {self.directory.jobs.get(component, component) for component in found}
        if len(jobs) > 1 or not found.isdisjoint({*self._fixed, *self.directory.machines}):
            return ""
        (job,) = jobs
        for component in [name for name, own in self.directory.jobs.items() if own == job]:
            self._merge(component, job)
        return self.final(job)

    def place(self, views: Mapping[View, Signal]) -> dict[View, str]:
        """Returns the component of each view. `views` gives one signal of each."""
        images = defaultdict(set)
        for view, signal in views.items():
            images[_program_of(signal.labels)].add(view.name)
        placed = {}
        for view in sorted(views, key=lambda view: (_ORDER.index(view.type), view.name, view.reporter)):
            signal, clues = views[view], list(view.clues)
            if view.type == "container":
                clues += [found[1]] if (found := _COMPOSE_NAME.fullmatch(view.name)) else []
                program = _program_of(signal.labels)
                clues += [program] if program and len(images[program]) == 1 else []
            placed[view] = self._component(view, clues, signal.labels) or view.name
            if view.type == "exported":
                self.directory.add(placed[view], signal.name, signal.labels, self._catalog.known(signal.name))
            elif view.type != "queue":
                self.directory.add(placed[view])
            if view.type == "host":
                self.directory.machines.add(placed[view])
        return placed

    def join_targets(self, signals: Sequence[Signal], services: Sequence[str]) -> None:
        """Merges a target into its service, where only some of its series name that service.

        `services` holds, for each signal, the component that a label of the series itself gives it.
        """
        named, serving = defaultdict(set), set()
        for signal, service in zip(signals, services, strict=True):
            labels = signal.labels
            if "instance" not in labels or "exported_job" in labels or namespace_of(labels):
                continue
            target = "/".join(target_of(labels))
            if signal.component == target and not service:
                serving.update([target] if signal.meaning.topic == "requests" else [])
            elif service or signal.component == first_of(labels, SERVICE_LABELS):
                named[target].add("" if signal.meaning.outbound else service or signal.component)
        jobs = set(self.directory.jobs.values())
        for target, names in named.items():
            names.discard("")
            is_free = target in self.directory.jobs and target not in self.directory.ignored
            if (
                is_free
                and len(names) == 1
                and target not in serving
                and target not in self.directory.machines
            ):
                (name,) = names
                if name not in self.directory.jobs and (
                    name not in jobs or name == self.directory.jobs[target]
                ):
                    self._merge(target, name)

    def join_instances(self, components: Collection[str], stateful: Collection[str]) -> None:
        """Merges a job's instances with the series for the whole job, such as a rule's `sum by (job)`.

        Those in `stateful` may be different databases or machines, and are merged only if there is just one.
        """
        instances = defaultdict(set)
        for component in components:
            instances[self.directory.jobs.get(component)].add(component)
        for job in sorted(job for job in instances if job and job in components):
            if len(instances[job]) == 1:
                self._merge(job, min(instances[job]))
            elif instances[job].isdisjoint(stateful):
                self.one_of(instances[job])

    def _component(self, view: View, clues: Sequence[str], labels: Labels) -> str:
        """Returns the known component that the first usable clue names, or nothing."""
        for clue in clues:
            found = self.directory.named(clue, labels)
            if view.type == "service" and view.reporter in found:
                return view.reporter
            if view.type == "host":
                found &= self.directory.machines
            elif view.type != "probe":
                found -= self.directory.machines
            # A proxy's backend may well bear the name of the proxy's own job.
            if component := self.one_of(found - {view.reporter}):
                return component
        # `web2` is one of the replicas of `web`, but `redis2` is not the one `redis`.
        is_numbered = view.type in ("process", "container", "backend") and view.name[-1:].isdigit()
        found = self.directory.named(view.name.rstrip("0123456789")) if is_numbered else frozenset()
        return self.one_of(found) if len(found) > 1 else ""

    def _merge(self, component: str, into: str) -> None:
        component, into = self.final(component), self.final(into)
        if component != into and component not in self._fixed:
            self._into[component] = into


def _program_of(labels: Labels) -> str:
    """`postgres` for a container of the image `docker.io/library/postgres:16`."""
    return re.split("[:@]", labels.get("image", "").rpartition("/")[2])[0]
