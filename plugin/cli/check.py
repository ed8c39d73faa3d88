"""`foreshock check`"""

import typer

from plugin.cli import common


def check(
    prometheus: common.PrometheusUrl = None,
    alertmanager: common.AlertmanagerUrls = None,
    grafana: common.GrafanaUrl = None,
    listen: common.Listen = None,
    data: common.Data = None,
    config: common.Config = None,
) -> None:
    """Test the settings and connections before you run `serve`.

    It shows how many signals would be watched, and the load that this puts on Prometheus. It changes nothing.
    The exit code is 1 if a server failed, and 2 if a setting is wrong.
    """
    settings = common.settings_from(
        config, common.service_flags(prometheus, alertmanager, grafana, listen, data)
    )
    from plugin.service.checks import run_checks
    from plugin.web.guard import require_protection

    require_protection(settings)
    with common.showing_progress() as progress:
        findings = list(run_checks(settings, progress))
    for finding in findings:
        common.result(f"{finding.state:<7}{finding.subject:<14}{finding.text}")
    if failed := [finding for finding in findings if finding.state == "failed"]:
        bad_setting = any(finding.bad_setting for finding in failed)
        raise typer.Exit(common.EXIT_BAD_INPUT if bad_setting else common.EXIT_SERVER_FAILED)
