import json
import textwrap

import pytest

from alert_rules.rule_files import read_rule_files
from connectors.errors import InputError
from connectors.rules import AlertingRule, RecordingRule

GROUPS = """\
groups:
- name: shop
  rules:
  - record: job:errors
    expr: sum(errors)
  - alert: Slow
    expr: |
      latency > 1
    for: 5m
    labels: {page: no}
"""
SLOW = AlertingRule("Slow", "latency > 1", 300, {"page": "no"})
CRD = "kind: PrometheusRule\nspec:\n" + textwrap.indent(GROUPS, "  ")
API_RULE = {
    "type": "alerting",
    "name": "Slow",
    "query": "latency > 1",
    "duration": 300,
    "labels": {"page": "no"},
}


def rules_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rules.yml").write_bytes(text.encode(encoding))
    return read_rule_files([tmp_path / "rules.yml"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        GROUPS,
        GROUPS.replace("\n", "\r\n"),
        CRD,
        f"---\nkind: Service\n---\n{CRD}---\n",
        "kind: List\nitems:\n-\n" + textwrap.indent(CRD, "  "),
        "kind: ConfigMap\ndata:\n  rules.yml: |\n" + textwrap.indent(GROUPS, "    "),
        "x: &base {for: 5m, labels: {page: no}}\n"
        "groups: [{rules: [{<<: *base, alert: Slow, expr: latency > 1}]}]",
        json.dumps({"status": "success", "data": {"groups": [{"rules": [API_RULE]}]}}),
        "server:\n  rules: |\n" + textwrap.indent(GROUPS, "    "),
        "{alert: Slow, expr: latency > 1, for: 5m, labels: {page: no}}",
    ],
    ids=range(10),
)
def test_every_form_gives_the_same_rule(tmp_path, text, encoding):
    rules = rules_of(tmp_path, text, encoding)
    assert (rules.alerting, rules.notes) == ((SLOW,), ())


def test_a_folder_is_read_at_any_depth_and_what_is_no_rule_file_is_noted(tmp_path):
    (tmp_path / "teams/shop").mkdir(parents=True)
    (tmp_path / "teams/shop/a.yaml").write_text(GROUPS)
    (tmp_path / "teams/loop").symlink_to(tmp_path)
    (tmp_path / "records.yml").write_text("groups: [{rules: [{record: a, expr: b, labels: {c: d}}]}]")
    (tmp_path / "README.md").write_text("Rules: [")
    (tmp_path / "moved.yml").write_text("# now under teams/")
    (tmp_path / "role.yml").write_text("kind: ClusterRole\nrules: [{verbs: [get]}]")
    (tmp_path / "chart.yml").write_text("{{- if .Values.rules }}")
    rules = read_rule_files([tmp_path])
    assert rules.alerting == (SLOW,)
    assert rules.recording == (
        RecordingRule("a", "b", {"c": "d"}),
        RecordingRule("job:errors", "sum(errors)"),
    )
    broken, others = rules.notes
    assert "chart.yml, line 1, is not valid YAML" in broken
    assert ("moved.yml" in others, "role.yml" in others) == (True, True)


def test_a_mounted_config_map_gives_its_rules_once(tmp_path):
    (tmp_path / "..2025_03_14").mkdir()
    (tmp_path / "..2025_03_14/a.yml").write_text(GROUPS)
    (tmp_path / "..data").symlink_to("..2025_03_14")
    (tmp_path / "a.yml").symlink_to("..data/a.yml")
    assert read_rule_files([tmp_path]).alerting == (SLOW,)


def test_a_folder_without_a_rule_file_is_refused(tmp_path):
    (tmp_path / "prometheus.yml").write_text("scrape_configs: []")
    with pytest.raises(InputError, match="holds no rule file"):
        read_rule_files([tmp_path])


def test_an_incomplete_rule_is_skipped_with_a_note(tmp_path):
    rules = rules_of(tmp_path, GROUPS + "  - alert: Half\n")
    assert rules.alerting == (SLOW,)
    assert "The rule Half" in rules.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (GROUPS + GROUPS, "line 11, repeats the key 'groups'"),
        (GROUPS + "    alert: Other\n", "line 11, repeats the key 'alert'"),
        ("scrape_configs: []", "holds no rule groups"),
        ("groups:\n- a\n b: [", r"line \d, is not valid YAML"),
        ("{{- if .Values.rules }}\ngroups: []", "helm template"),
        ("groups: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ('{"status": "error", "error": "denied"}', "saved error reply"),
        (GROUPS.replace("5m", "soon"), "`for` of the rule Slow"),
    ],
)
def test_a_bad_file_is_refused_in_words(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        rules_of(tmp_path, text)
