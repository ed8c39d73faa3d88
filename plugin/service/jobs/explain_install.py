"""Keeps proposed rules, and installs those that passed their back-test where a rules directory is set."""

import logging
from functools import partial
from pathlib import Path

from alert_rules.directory import InstallError, install
from connectors.errors import RejectedError, ServerError
from connectors.prometheus import Prometheus
from connectors.rules import AlertingRule
from plugin.config import Settings
from plugin.incidents.proposed_rules import ProposedRule, ProposedRules
from plugin.render.explanation.rule_files import alerting_rule, file_comment
from plugin.workflows.explain.report import Explanation

log = logging.getLogger(__name__)


class RuleInstaller:
    def __init__(self, settings: Settings, prometheus: Prometheus, rules: ProposedRules) -> None:
        self._settings, self._prometheus, self._rules = settings, prometheus, rules

    def keep(self, explanation: Explanation, *, may_install: bool) -> None:
        """Lists the explanation's rule, if it has one, with where it was installed or why it was not."""
        if (rule := alerting_rule(explanation)) is None:
            return
        before = self._rules.rule(rule.name)
        # The same series with other thresholds: a proposal is revised, but a file in use is left alone.
        if before and before.installed and before.explanation.promql != explanation.promql:
            return
        installed, reason = (before.installed, before.not_installed) if before else ("", "")
        if may_install and not installed and (directory := self._settings.explain.rules_directory):
            try:
                installed, reason = str(self._install(explanation, rule, directory)), ""
                log.info("Installed %s as %s.", rule.name, installed)
            except InstallError as error:
                reason = str(error)
                log.warning("%s", error)
        self._rules.keep(
            ProposedRule(
                name=rule.name,
                explanation=explanation,
                proposed_at=self._prometheus.now(),
                installed=installed,
                not_installed=reason,
            )
        )

    def _install(self, explanation: Explanation, rule: AlertingRule, directory: Path) -> Path:
        if doubt := _doubt(explanation):
            raise InstallError(f"{rule.name} was not installed, because {doubt}.")
        if self._settings.dry_run:
            raise InstallError(f"Dry run: would install {rule.name} in {directory}.")
        try:
            self._prometheus.query(rule.expr)
        except ServerError as error:
            raise InstallError(
                f"{rule.name} was not installed, because it cannot be evaluated: {error}"
            ) from None
        return install(rule, directory, partial(self._reload, rule, directory), file_comment(explanation))

    def _reload(self, rule: AlertingRule, directory: Path) -> None:
        self._prometheus.reload()
        if all(loaded.name != rule.name for loaded in self._prometheus.rules().alerting):
            raise RejectedError(f"Prometheus did not load it; add {directory}/*.yml to its rule_files.")


def _doubt(explanation: Explanation) -> str:
    """Why the rule should not be installed; empty when nothing speaks against it."""
    backtest, rule = explanation.backtest, explanation.rule
    if backtest is None or rule is None or backtest.fired_at is None:
        return "it would not have fired"
    if backtest.stuck or backtest.cleared_at is None:
        return "it has not been seen to clear"
    return "it is noisy" if backtest.noisy else "its evidence is faint" if rule.faint else ""
