"""The rules that have been proposed, one for each kind of incident, and each incident's explanation."""

from typing import Literal

from pydantic import Field

from plugin.store.database import Store
from plugin.store.documents import parse_or_skip
from plugin.workflows.analyze.report import Record
from plugin.workflows.explain.report import Explanation
from plugin.workflows.explain.rule import Proposal

_RULES, _EXPLANATIONS = "rule", "explanation"


class ProposedRule(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    name: str
    explanation: Explanation
    """Of the last interval that it caught."""
    proposed_at: float
    installed: str = ""
    """Its file in the rules directory."""
    not_installed: str = ""
    """Why it is not there, although a rules directory is set."""


class ProposedRules:
    def __init__(self, store: Store) -> None:
        self._store = store

    def rules(self) -> list[ProposedRule]:
        """The proposed rules, the newest first."""
        found = filter(None, map(_rule, self._store.all(_RULES).values()))
        return sorted(found, key=lambda rule: -rule.proposed_at)

    def rule(self, name: str) -> ProposedRule | None:
        return _rule(self._store.get(_RULES, name))

    def proposals(self) -> list[Proposal]:
        """The rules to test on a new incident, the installed ones first."""
        explanations = (one.explanation for one in sorted(self.rules(), key=lambda one: not one.installed))
        return [
            Proposal(rule=e.rule, step=e.step, promql=e.promql, clauses=e.clauses, conditions=e.conditions)
            for e in explanations
            if e.rule and e.promql
        ]

    def keep(self, rule: ProposedRule) -> None:
        self._store.put(_RULES, rule.name, rule.model_dump_json(exclude={"explanation": {"curves"}}))

    def withdraw(self, source: str) -> None:
        """Forgets the proposal that rests on this incident alone, which is about to be explained anew."""
        for proposed in self.rules():
            rule = proposed.explanation.rule
            if rule and rule.incident == source and len(rule.incidents) == 1 and not proposed.installed:
                self._store.delete(_RULES, proposed.name)

    def explanation(self, incident_id: str) -> Explanation | None:
        text = self._store.get(_EXPLANATIONS, incident_id)
        return parse_or_skip(Explanation, text, f"The explanation of {incident_id}")

    def keep_explanation(self, incident_id: str, explanation: Explanation) -> None:
        self._store.put(_EXPLANATIONS, incident_id, explanation.model_dump_json(), incident_id=incident_id)

    def prune(self, before: float) -> None:
        """Forgets old proposals. Installed rules stay, or they would be proposed and installed again."""
        for rule in self.rules():
            if rule.proposed_at < before and not rule.installed:
                self._store.delete(_RULES, rule.name)


def _rule(text: str | None) -> ProposedRule | None:
    return parse_or_skip(ProposedRule, text, "A stored rule")
