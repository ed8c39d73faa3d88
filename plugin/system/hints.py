"""Resolves the dependencies and the component names that a user writes in settings and requests."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from plugin.config.signals import SignalSettings

Hint = tuple[str, str]
"""A component and what it depends on, as the user names them."""


def configured_hints(settings: SignalSettings) -> list[Hint]:
    return [(caller, callee) for caller, callees in settings.topology.items() for callee in callees]


def component_named(name: str, known: Collection[str], aliases: Mapping[str, str] | None = None) -> str:
    """The one component that a user means by `name`, or nothing.

    `orders` stands for `shop/orders` and for `orders/10.0.0.1:80`, and an alias for today's name.
    """
    found = _Names(known, aliases or {}).meant_by(name)
    return min(found) if len(found) == 1 else ""


def resolve(
    hints: Iterable[Hint], known: Collection[str], aliases: Mapping[str, str] | None = None
) -> set[Hint]:
    """Returns the hints as pairs of known components.

    A name that several namespaces have stands for the one in the caller's.
    """
    hints = list(hints)
    names = _Names(known if hints else (), aliases or {})
    return {
        (caller, callee)
        for callers, callees in (map(names.meant_by, hint) for hint in hints)
        for caller in callers
        for callee in callees
        if caller != callee
        and (
            _outer(caller) == _outer(callee) or all(len(set(map(_outer, x))) == 1 for x in (callers, callees))
        )
    }


def _outer(component: str) -> str:
    return component.rpartition("/")[0]


class _Names:
    def __init__(self, known: Collection[str], aliases: Mapping[str, str]) -> None:
        self._known, self._aliases = known, aliases
        self._short: defaultdict[str, set[str]] = defaultdict(set)
        for name, component in (*((name, name) for name in known), *aliases.items()):
            parts = name.split("/")
            for at in range(1, len(parts)):
                self._short["/".join(parts[at:])].add(component)
            if ":" in parts[-1]:
                self._short[_outer(name)].add(component)

    def meant_by(self, name: str) -> set[str]:
        if name in self._known:
            return {name}
        return {self._aliases[name]} if name in self._aliases else self._short.get(name, set())
