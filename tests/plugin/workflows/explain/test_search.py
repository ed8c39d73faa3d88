"""Which rule an incident gets, how it is written, and when it gets none."""

from dataclasses import replace

import numpy as np
import pytest

from alert_rules.writers import file_name
from connectors.rules import AlertingRule
from plugin.config.analysis import AnalysisSettings
from plugin.config.explain import ExplainSettings
from plugin.render.explanation.page import rule_view
from plugin.render.explanation.rule_files import alerting_rule, render_file
from plugin.render.explanation.text import backtest_lines, headline
from plugin.signals.observation import Threshold
from plugin.signals.prometheus.families import ExpressionFamily
from plugin.workflows.explain.explain_interval import explain
from plugin.workflows.explain.origin import Origin, analysed
from plugin.workflows.explain.rule import Proposal
from plugin.workflows.explain.users_rules import rule_behind
from tests.alert_rules.promtool_kit import run_promtool
from tests.support import files

STEP, POINTS = 15, 400
FIRST, SECOND = slice(200, 230), slice(320, 350)
TIMES = files.T0 + STEP * np.arange(POINTS)
SLOW = 'checkout_latency_seconds{job="checkout"}'


def series(calm, during, *faults, noise=0.02):
    values = np.full(POINTS, float(calm))
    for fault in faults or (FIRST,):
        values[fault] = during
    return values * (1 + noise * np.random.default_rng(0).normal(size=POINTS))


def observed(columns, *faults, until=POINTS):
    columns = {SLOW: series(0.05, 0.9, *faults), **columns}
    text = files.plain_csv({title: values[:until] for title, values in columns.items()}, STEP)
    return replace(files.observe(text), symptoms=(SLOW,), thresholds={SLOW: Threshold(0.5)})


def explained(observation, cause_of, fault=FIRST, **options):
    cause = next(signal.component for signal in observation.frame.signals if cause_of in signal.id)
    origin = replace(options.pop("origin", Origin()), cause=cause)
    end = min(TIMES[fault.stop - 1], observation.frame.times[-1])
    return explain(observation, TIMES[fault.start], end, origin=origin, **options)


def proposal(result):
    fields = ("rule", "step", "promql", "clauses", "conditions")
    return Proposal(**{name: getattr(result, name) for name in fields})


def passes_its_own_test(result, promtool, folder):
    texts = {form: render_file(result, form, ExplainSettings()) for form in ("rules", "test")}
    written = {file_name(alerting_rule(result)): texts["rules"], "t": texts["test"]}
    return not run_promtool(promtool, folder, written, "test", "rules", "t")


def mail(name, instance="10.0.0.1:80"):
    return f'{name}{{instance="{instance}",job="mailer"}}'


def test_the_rule_reads_the_cause_for_every_replica_and_outlasts_a_blip():
    columns = {
        mail("queue_depth"): series(3, 200),
        mail("queue_depth", "10.0.0.2:80"): series(3, 3),
        'cpu_cores{job="other"}': series(0.1, 30),
    }
    result = explained(observed(columns), mail("queue_depth"))
    assert result.promql == 'queue_depth{job="mailer"} > 100'
    assert (result.rule.name, result.rule.wait) == ("MailerQueueDepthHigh", 60)
    assert (result.backtest.fired_at, result.backtest.cleared_at) == (TIMES[204], TIMES[230])


def test_a_replica_that_is_always_that_high_keeps_the_rule_to_one_address():
    columns = {mail("queue_depth"): series(3, 200), mail("queue_depth", "10.0.0.2:80"): series(300, 300)}
    assert explained(observed(columns), mail("queue_depth")).promql == f"{mail('queue_depth')} > 100"


@pytest.mark.parametrize(
    ("pod", "pattern"),
    [("db-7d9f8c6b5-x2x4z", "db-[^-]{6,10}-[^-]{5}"), ("db-x2x4z", "db-[^-]+"), ("db-0", "db-[^-]+")],
)
def test_selectors_outlive_pods(pod, pattern):
    title = f'queue_depth{{instance="10.0.0.7:80",namespace="a",pod="{pod}",uid="7"}}'
    result = explained(observed({title: series(3, 200)}), "queue_depth")
    assert result.promql == f'queue_depth{{namespace="a",pod=~"{pattern}"}} > 100'


def test_a_resource_with_a_limit_is_written_as_its_share_and_passes_its_own_test(promtool, tmp_path):
    columns = {
        mail("process_open_fds"): series(40, 1000).round(),
        mail("process_max_fds"): series(1024, 1024, noise=0),
    }
    result = explained(observed(columns), "process_open_fds")
    assert result.promql == 'process_open_fds{job="mailer"} / process_max_fds{job="mailer"} > 0.8'
    assert headline(result).endswith("above 80% of the limit")
    assert passes_its_own_test(result, promtool, tmp_path)


def test_a_series_that_exists_only_in_trouble_gets_a_plain_threshold():
    title = 'pg_stat_activity_count{job="db",state="active",wait_event_type="Lock"}'
    observation = observed({title: [8 if FIRST.start <= at < FIRST.stop else None for at in range(POINTS)]})
    assert (
        explained(observation, "pg_stat").promql
        == 'pg_stat_activity_count{job="db",wait_event_type="Lock"} > 3'
    )


@pytest.mark.parametrize("until", [POINTS, FIRST.start + 12], ids=["after it", "while it lasts"])
def test_a_high_water_mark_makes_no_rule(until):
    observation = observed({mail("widgets"): series(5, 90, slice(200, None), noise=0)}, until=until)
    result = explained(observation, "widgets")
    assert (result.rule, result.no_rule) == (None, "does_not_clear")
    assert "does not clear when the incident is over" in headline(result)


def test_a_signal_that_clears_wins_over_a_stronger_one_that_stays():
    columns = {mail("queue_depth"): series(1, 900, slice(200, None)), mail("cpu_cores"): series(0.2, 0.6)}
    assert explained(observed(columns), "queue_depth").promql.startswith("cpu_cores")


def test_a_move_in_the_good_direction_and_bookkeeping_make_no_rule():
    columns = {mail("cpu_cores"): series(0.9, 0.1), mail("go_memstats_next_gc_bytes"): series(1e6, 9e6)}
    result = explained(observed(columns), "cpu_cores")
    assert result.no_rule == "nothing_differs"
    assert headline(result).startswith("Nothing sets this interval apart in mailer")


def test_the_path_serves_when_the_cause_shows_nothing_itself():
    observation = observed({mail("cpu_cores"): series(0.2, 0.2), 'queue_depth{job="relay"}': series(3, 200)})
    assert explained(observation, "cpu_cores").rule is None
    assert explained(observation, "cpu_cores", origin=Origin(path=["relay"])).promql.startswith("queue_depth")


def test_there_is_no_rule_where_one_of_the_users_says_the_same():
    observation = observed({mail("queue_depth"): series(3, 200), mail("cpu_cores"): series(0.2, 0.4)})
    observation = replace(observation, thresholds={mail("queue_depth"): Threshold(150)})
    result = explained(observation, "queue_depth")
    assert (
        headline(result) == f"One of your rules already alerts on {mail('queue_depth')}, so there is no rule"
    )


def test_the_users_rule_that_says_the_same_is_named():
    observation = observed({mail("queue_depth"): series(3, 200)})
    observation = replace(observation, thresholds={mail("queue_depth"): Threshold(150)})
    rules = [
        AlertingRule("OtherMetric", "queue_depth_max > 150"),
        AlertingRule("OtherJob", 'queue_depth{job="relay"} > 150'),
        AlertingRule("LooserLimit", "queue_depth > 900"),
        AlertingRule("OtherWay", "queue_depth < 150"),
        AlertingRule("MailBacklog", 'queue_depth{job=~"mail.*"} > 150'),
    ]
    result = explained(observation, "queue_depth", users_rules=rules)
    assert headline(result).startswith("Your rule MailBacklog already alerts on queue_depth")


def test_rules_that_differ_only_in_a_label_that_they_sum_over_are_told_apart():
    def share(status):
        return f'sum(rate(requests_total{{status=~"{status}"}}[5m])) / sum(rate(requests_total[5m]))'

    rules = [AlertingRule(f"High{digit}xx", f"{share(f'{digit}..')} > 0.05") for digit in "45"]
    signal = ExpressionFamily(share("5..")).signal({})
    assert rule_behind(signal, Threshold(0.05), rules) == "High5xx"


def test_a_spurious_alert_gets_no_rule():
    observation = observed({SLOW: series(0.6, 0.6), mail("cpu_cores"): series(0.2, 0.2)})
    span = TIMES[200], TIMES[229]
    result = explain(observation, *span, origin=analysed(observation, *span, AnalysisSettings()))
    assert (result.rule, result.no_rule) == (None, "spurious")


def test_another_incident_neither_raises_the_threshold_nor_counts_as_a_false_firing():
    depth = series(3, 5000)
    depth[SECOND] = 200
    result = explained(observed({mail("queue_depth"): depth}, FIRST, SECOND), "queue_depth", SECOND)
    assert result.promql == 'queue_depth{job="mailer"} > 100'
    assert [firing.kind for firing in result.backtest.firings] == ["alert", "incident"]
    assert (result.backtest.other_firings, result.backtest.seconds_outside) == (0, 0)


def test_time_that_a_firing_lasts_beyond_another_incident_counts_against_the_rule():
    first = explained(observed({mail("queue_depth"): series(3, 200)}), "queue_depth")
    lingering = observed({mail("queue_depth"): series(3, 200, slice(200, 300), SECOND)}, FIRST, SECOND)
    result = explained(lingering, "queue_depth", SECOND, known=[proposal(first)])
    assert not any(retest.fired for retest in result.retests)


def test_a_rule_is_tested_on_the_repeat_and_reused_only_for_its_own_cause_when_it_fires_anew():
    first = explained(observed({mail("queue_depth"): series(3, 200)}), "queue_depth")
    known, cpu = [proposal(first)], {'cpu_cores{job="db"}': series(0.2, 0.9, SECOND)}
    twice = observed({mail("queue_depth"): series(3, 200, FIRST, SECOND), **cpu}, FIRST, SECOND)
    again = explained(twice, "queue_depth", SECOND, known=known)
    assert (again.rule.name, len(again.rule.incidents)) == (first.rule.name, 2)
    assert next(backtest_lines(again)).endswith("with the same cause, and fired again for this one.")
    assert explained(twice, "cpu_cores", SECOND, known=known).rule.name == "DbCpuHigh"

    ever_since = observed({mail("queue_depth"): series(3, 200, slice(200, 350))}, FIRST, SECOND)
    assert explained(ever_since, "queue_depth", SECOND, known=known).rule is None


def test_a_rule_that_misses_a_weaker_repeat_says_so_and_is_revised_under_its_name():
    first = explained(observed({mail("queue_depth"): series(3, 200)}), "queue_depth")
    stored = proposal(first).model_copy(update={"rule": first.rule.model_copy(update={"name": "Old_5be6"})})
    weaker = observed({mail("queue_depth"): series(3, 60, SECOND)}, SECOND)
    again = explained(weaker, "queue_depth", SECOND, known=[stored])
    assert [(retest.rule, retest.fired) for retest in again.retests] == [("Old_5be6", False)]
    assert (again.rule.name, again.promql) == ("Old_5be6", 'queue_depth{job="mailer"} > 30')


def test_names_that_are_taken_are_avoided_in_a_stable_way():
    observation, taken = observed({mail("smtp_queue_length"): series(3, 200)}), []
    for _ in range(3):
        (name,) = {explained(observation, "smtp", users_rules=taken).rule.name for _ in range(2)}
        assert name.startswith("Mailer")
        taken.append(AlertingRule(name.upper(), "up == 0"))
    assert len({rule.name for rule in taken}) == 3


def test_only_the_alerts_routing_labels_are_kept():
    probe = 'probe_success{instance="https://shop",job="blackbox",module="http_2xx"}'
    observation = observed({mail("queue_depth"): series(3, 200), probe: series(1, 0, noise=0)})
    labels = {"alertname": "Down", "job": "blackbox", "module": "http_2xx", "sloth_id": "a", "team": "shop"}
    result = explained(observation, "queue_depth", origin=Origin(alert_labels=labels))
    assert result.rule.labels == {"team": "shop", "severity": "info", "foreshock": "generated"}


def test_free_space_is_written_as_a_share_of_each_disks_own_size(promtool, tmp_path):
    def disk(mountpoint, size, calm, during):
        labels = f'{{device="{mountpoint[1:]}",instance="a:9100",job="node",mountpoint="{mountpoint}"}}'
        return {
            f"node_filesystem_avail_bytes{labels}": series(calm, during),
            f"node_filesystem_size_bytes{labels}": series(size, size, noise=0),
        }

    result = explained(observed(disk("/boot", 1e9, 8e8, 8e8) | disk("/data", 1e12, 7e11, 2e10)), "/data")
    free, size = 'node_filesystem_avail_bytes{job="node"}', 'node_filesystem_size_bytes{job="node"}'
    assert (result.rule.name, result.promql) == ("NodeFreeDiskLow", f"{free} / {size} < 0.2")
    assert headline(result) == "node: free disk below 20% of the total"
    assert passes_its_own_test(result, promtool, tmp_path)


@pytest.mark.parametrize(("other", "selector"), [(0.05, ""), (2, 'handler="/send",')])
def test_a_rule_covers_all_handlers_unless_another_is_always_that_slow(other, selector):
    columns = {
        'request_latency_seconds{handler="/send",job="mailer"}': series(0.05, 1),
        'request_latency_seconds{handler="/export",job="mailer"}': series(other, other),
    }
    result = explained(observed(columns), "/send")
    assert result.promql == f'request_latency_seconds{{{selector}job="mailer"}} > 0.5'


def test_a_signal_with_lulls_gets_a_rule_that_does_not_flap():
    bursts = series(3, 200, slice(200, 240))
    bursts[209:239:10] = 3
    fault = slice(200, 240)
    result = explained(observed({mail("queue_depth"): bursts}, fault), "queue_depth", fault)
    assert [firing.kind for firing in result.backtest.firings] == ["incident"]


def test_a_resource_that_ran_out_and_took_its_series_with_it_gets_the_rule():
    held = series(10, 10, noise=0).tolist()
    held[FIRST.start - 4 : FIRST.stop] = [300, 600, 900, 1000] + [None] * 30
    columns = {
        mail("process_open_fds"): held,
        mail("process_max_fds"): series(1024, 1024, noise=0),
        mail("cpu_cores"): series(0.2, 0.9),
    }
    result = explained(observed(columns), "process_open_fds")
    assert result.promql == 'process_open_fds{job="mailer"} / process_max_fds{job="mailer"} > 0.8'
    assert result.backtest.fired_at < result.backtest.cleared_at == TIMES[FIRST.start]


def test_an_incident_that_has_just_begun_gets_the_full_for_on_its_plain_value():
    observation = observed({mail("queue_depth"): series(3, 200)}, until=FIRST.start + 5)
    result = explained(observation, "queue_depth")
    assert (result.promql, result.rule.wait) == ('queue_depth{job="mailer"} > 100', 60)


def test_a_rule_on_one_server_error_reads_all_of_them():
    title = 'sum by (job) (rate(http_requests_total{job="mailer",status="500"}[1m]))'
    result = explained(observed({title: series(0, 9)}), "http_requests")
    assert 'status=~"5.."' in result.promql


def test_a_rule_on_calls_is_named_after_both_ends():
    title = 'http_client_request_duration_seconds{job="web",upstream="pricing"}'
    result = explained(
        observed({title: series(0.05, 1), 'up{job="pricing"}': series(1, 1, noise=0)}), "client"
    )
    assert result.rule.name == "WebToPricingLatencyHigh"


def test_the_causes_series_are_listed_first_and_bookkeeping_last():
    noise = 'go_memstats_next_gc_bytes{job="other"}'
    result = explained(observed({noise: series(1, 900), mail("queue_depth"): series(3, 20)}), "queue_depth")
    assert result.series == [mail("queue_depth"), SLOW, noise]


def test_the_page_says_how_long_the_condition_must_hold():
    result = explained(observed({mail("queue_depth"): series(3, 200)}), "queue_depth")
    assert rule_view(result, ExplainSettings()).findings[0] == "It fires when this has been true for 60 s."
