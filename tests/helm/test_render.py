"""What `helm lint` and a plain `helm template` make of the chart."""

import json
import re
import shutil

import pytest
import yaml

from alert_rules.watch import RULES_FILE
from grafana_dashboards.files import dashboard_texts
from helm.sync import OWN_SETTINGS, derived_files
from plugin import __version__, catalog
from plugin.config import Settings, load_settings
from plugin.config.loading import setting_names
from plugin.publish.links import incident_url
from plugin.service.runtime import opened
from plugin.web.app import create_app
from plugin.web.guard import OPEN_PATHS
from tests.helm.chart import CHART, FULL, MINIMAL, SEVERAL, helm, pods_of, render, settings_of
from tests.packaging.tools import ROOT

EXAMPLE = yaml.safe_load((CHART / "examples/kube-prometheus-stack.yaml").read_text())


@pytest.fixture(scope="module")
def minimal():
    return render(MINIMAL)


@pytest.fixture(scope="module")
def full():
    return render(FULL)


def loaded(objects, folder):
    """The settings as the service reads them. Each file that they name must lie in a mount."""
    container = pods_of(objects)["server"]["spec"]["containers"][0]
    text = objects["Secret/foreshock-config"]["stringData"]["foreshock.yml"]
    for path in re.findall(r"/etc/foreshock/\S+", text):
        assert path.rpartition("/")[0] in [mount["mountPath"] for mount in container["volumeMounts"]]
    (folder / "secret").write_text("secret")
    (folder / "settings.yml").write_text(re.sub(r"/etc/foreshock/\S+", str(folder / "secret"), text))
    flags = dict(flag.removeprefix("--").split("=") for flag in container["command"][2:])
    return load_settings(folder / "settings.yml", {"listen": flags["listen"]}, {})


def test_the_chart_has_the_version_dashboards_rules_and_settings_of_the_package():
    stale = [path.name for path, text in derived_files().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `python -m helm.sync`"
    assert set((CHART / "files").iterdir()) <= derived_files().keys()
    assert set(setting_names()) >= OWN_SETTINGS


@pytest.mark.parametrize("version", ["helm", "helm3"])
@pytest.mark.parametrize("values", [MINIMAL, EXAMPLE, FULL], ids=["minimal", "example", "full"])
def test_it_lints_and_the_service_accepts_its_settings(values, version, tmp_path):
    assert helm("lint", "--strict", CHART, values=values, version=version).stderr == ""
    assert loaded(render(values, version=version), tmp_path).prometheus.url == values["prometheus"]["url"]


def test_a_catalogue_in_the_values_is_mounted_and_joins_the_configured_ones(tmp_path):
    given = {"catalog": {"metrics": {"spool_files": {"topic": "backlog", "core": True}}}}
    objects = render(MINIMAL | given | {"config": {"signals": {"catalog": "/mnt/team.yml"}}})
    files = objects["Secret/foreshock-config"]["stringData"]
    paths = yaml.safe_load(files["foreshock.yml"])["signals"]["catalog"]
    assert paths == ["/mnt/team.yml", "/etc/foreshock/config/catalog.yml"]
    (tmp_path / "catalog.yml").write_text(files["catalog.yml"])
    assert catalog.load([tmp_path / "catalog.yml"]).entry("spool_files").core
    assert "checksum/catalog" in pods_of(objects)["server"]["metadata"]["annotations"]


def test_the_values_that_the_manual_shows_are_accepted(tmp_path):
    blocks = re.findall(
        r"(?s)```yaml values\n(.*?)```",
        "".join(page.read_text() for page in sorted((ROOT / "docs").glob("*.md"))),
    )
    assert blocks
    for block in blocks:
        loaded(render(MINIMAL | yaml.safe_load(block)), tmp_path)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"prometheus": {"url": ""}}, "Set prometheus.url"),
        ({"prometheus": {"url": "prometheus 9090"}}, "url"),
        ({"externalURL": "https://a.example"}, "externalURL"),
        ({"alertmanager": {"url": "http://a:9093"}}, "url"),
        ({"config": {"budget": {"signal": 100}}}, "signal"),
        ({"config": {"data": "/elsewhere"}}, "data"),
        ({"config": {"listen": "127.0.0.1:9797"}}, "listen"),
        ({"resources": {"limit": {}}}, "limit"),
        ({"replicaCount": 2}, "replicaCount"),
        ({"replicas": 2}, "database.existingSecret"),
        ({"replicas": 0}, "replicas"),
        (SEVERAL | {"config": {"dry_run": True}}, "one replica"),
        ({"grafana": None}, "grafana"),
        ({"persistence": {"accessMode": "ReadWriteMany"}}, "accessMode"),
        ({"image": {"tag": 1.10}}, "tag"),
        ({"image": {"repository": "registry.example.com:5000/foreshock:0.1.0"}}, "image.tag"),
        ({"ingress": {"enabled": True}, "externalUrl": "https://[::1]:8443"}, "not an IP address"),
        ({"ingress": {"enabled": True}, "externalUrl": "http://192.0.2.1"}, "not an IP address"),
        ({"networkPolicy": {"from": [{"podSelecter": {}}]}}, "podSelecter"),
        ({"api": {"token": "a", "existingSecret": "b"}}, "not both"),
        ({"grafana": FULL["grafana"], "config": {"grafana": {"username": "a"}}}, "not both"),
        ({"ingress": {"enabled": True}}, "needs externalUrl"),
        ({"ingress": {"enabled": True}, "externalUrl": "https://a.example/foreshock"}, "without a path"),
    ],
)
def test_a_wrong_value_is_refused_by_name(values, said):
    done = helm("template", CHART, values=MINIMAL | values, check=False)
    assert done.returncode
    assert said in done.stderr


def test_by_default_there_is_one_writer_a_token_and_no_dead_link(minimal, tmp_path):
    deployment, settings = minimal["Deployment/foreshock"]["spec"], loaded(minimal, tmp_path)
    assert (deployment["replicas"], deployment["strategy"]) == (1, {"type": "Recreate"})
    assert deployment["template"]["spec"]["containers"][0]["image"] == f"foreshock:{__version__}"
    assert settings.api.secret
    assert incident_url(settings, "any") == ""


def test_settings_pass_through_unchanged(full, tmp_path):
    written = settings_of(full)
    for section in ("group_by", "budget", "predict", "signals"):
        assert json.dumps(written[section], sort_keys=True) == json.dumps(
            FULL["config"][section], sort_keys=True
        )
    settings = loaded(full, tmp_path)
    assert settings.analysis.alpha == 1e-7
    assert settings.prometheus.endpoint().headers == {"X-Scope-OrgID": "12345678"}
    assert settings.alertmanager.urls == tuple(FULL["alertmanager"]["urls"])
    assert (settings.address, settings.grafana.dashboard_uid) == (("::", 9797), "shop")
    assert settings.explain.release == "kps"
    assert settings.compute.scheduler == pods_of(full)["dask-worker"]["spec"]["containers"][0]["command"][2]


def test_a_secret_setting_is_in_a_secret_and_nowhere_else(full):
    assert [name for name, one in full.items() if "inline-secret" in json.dumps(one)] == [
        "Secret/foreshock-config"
    ]
    for name in ("dask-scheduler", "dask-worker"):
        assert [volume["name"] for volume in pods_of(full)[name]["spec"]["volumes"]] == ["tmp"]


def test_two_renderings_differ_only_in_a_generated_token(minimal, full):
    again = render(MINIMAL)
    assert [name for name in minimal if minimal[name] != again[name]] == ["Secret/foreshock-api-token"]
    assert render(FULL) == full


def test_the_token_can_be_given_or_waived():
    assert render(MINIMAL | {"api": {"token": "abc"}})["Secret/foreshock-api-token"]["data"] == {
        "token": "YWJj"
    }
    waived = render(MINIMAL | {"config": {"api": {"allow_unauthenticated": True}}})
    assert "api-token" not in json.dumps(waived)
    assert settings_of(waived)["api"] == {"allow_unauthenticated": True}


def test_a_change_of_settings_restarts_the_pod(minimal):
    changed = render(MINIMAL | {"config": {"dry_run": True}})
    assert pods_of(changed)["server"] != pods_of(minimal)["server"]


def test_the_service_can_take_a_cloud_identity_which_dask_does_not_share():
    role = {"eks.amazonaws.com/role-arn": "arn:aws:iam::111122223333:role/foreshock"}
    values = {"serviceAccount": {"annotations": role}, "config": {"prometheus": {"auth": "sigv4"}}}
    objects = render(MINIMAL | values | {"dask": {"enabled": True}})
    accounts = {
        name: objects[f"ServiceAccount/{pod['spec']['serviceAccountName']}"]["metadata"].get("annotations")
        for name, pod in pods_of(objects).items()
    }
    assert accounts == {"server": role, "test": role, "dask-scheduler": None, "dask-worker": None}
    assert settings_of(objects)["prometheus"]["auth"] == "sigv4"


def test_every_pod_is_confined_and_has_limits(full):
    assert pods_of(full).keys() == {"server", "test", "dask-scheduler", "dask-worker"}
    for pod in pods_of(full).values():
        (container,) = pod["spec"]["containers"]
        assert pod["spec"]["automountServiceAccountToken"] is pod["spec"]["enableServiceLinks"] is False
        assert container["securityContext"]["readOnlyRootFilesystem"] is True
        assert all(
            container["resources"][kind].keys() == {"cpu", "memory"} for kind in ("requests", "limits")
        )
        assert container["image"] == "{repository}@{digest}".format(**FULL["image"])
    assert not [name for name in full if "Role" in name]


def test_selectors_are_fixed_for_ever_and_pick_only_their_own_pods(full):
    for name, component in (("foreshock", "server"), ("foreshock-dask-scheduler", "dask-scheduler")):
        selector = {
            "app.kubernetes.io/name": "foreshock",
            "app.kubernetes.io/instance": "foreshock",
            "app.kubernetes.io/component": component,
        }
        assert full[f"Deployment/{name}"]["spec"]["selector"] == {"matchLabels": selector}
        assert full[f"Service/{name}"]["spec"]["selector"] == selector
        picked = [
            k for k, pod in pods_of(full).items() if selector.items() <= pod["metadata"]["labels"].items()
        ]
        assert picked == [component]


@pytest.mark.parametrize("release", ["prod", "1.2", "a" * 47 + "-long"])
def test_any_release_name_gives_valid_services_and_labels(release):
    for one in render(FULL, "--namespace", "123", release=release).values():
        metadata = one["metadata"]
        assert (metadata["namespace"], metadata["labels"]["app.kubernetes.io/instance"]) == ("123", release)
        assert one["kind"] != "Service" or re.fullmatch(r"[a-z][-a-z0-9]{0,61}[a-z0-9]", metadata["name"])


def test_dashboards_and_rules_arrive_as_the_package_has_them(full):
    maps = [one for one in full.values() if one["kind"] == "ConfigMap"]
    assert all(one["metadata"]["labels"]["grafana_dashboard"] == "1" for one in maps)
    shipped = {name: text for one in maps for name, text in one["data"].items()}
    assert shipped == {f"{uid}.json": text for uid, text in dashboard_texts().items()}
    assert full["PrometheusRule/foreshock"]["spec"] == yaml.safe_load(RULES_FILE.read_text())


def test_the_example_is_selected_by_kube_prometheus_stack_also_without_a_cluster_to_ask():
    objects = render(EXAMPLE)
    for kind in ("ServiceMonitor", "PrometheusRule"):
        assert objects[f"{kind}/foreshock"]["metadata"]["labels"]["release"] == "kube-prometheus-stack"
    monitor, service = objects["ServiceMonitor/foreshock"]["spec"], objects["Service/foreshock"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]


def test_a_release_label_on_everything_reaches_proposed_rules_too():
    values = MINIMAL | {"commonLabels": {"release": "kps"}, "image": {"repository": "localhost:5000/a"}}
    assert settings_of(render(values))["explain"]["release"] == "kps"


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"image": {"repository": "foreshock"}}, "names no registry"),
        ({"grafana": {"url": "http://grafana"}}, "without credentials"),
        ({"grafana": {"existingSecret": "grafana"}}, "until you set grafana.url"),
        ({"networkPolicy": {"enabled": True}}, "shut out"),
        ({"service": {"type": "LoadBalancer"}}, "plain HTTP"),
        ({"serviceMonitor": {"enabled": True}}, "until serviceMonitor.labels.release"),
    ],
)
def test_the_notes_warn_of_what_would_fail_in_silence(values, said, tmp_path):
    # `helm template` leaves the notes out, and Helm 3 installs nothing without a cluster, even in a dry run.
    chart = shutil.copytree(CHART, tmp_path / "chart")
    (chart / "templates/notes.yaml").write_text(
        'notes: {{ include (print .Template.BasePath "/NOTES.txt") . | toJson }}'
    )

    def notes(values):
        return helm("template", chart, "--show-only", "templates/notes.yaml", values=values).stdout

    assert said in notes(FULL | values)
    assert said not in notes(FULL)


def test_the_ingress_routes_all_that_the_token_guards_and_nothing_else(full, tmp_path):
    (rule,) = full["Ingress/foreshock"]["spec"]["rules"]
    assert rule["host"] == "foreshock.example.com"
    routes = [(path["path"], path["pathType"]) for path in rule["http"]["paths"]]
    with opened(Settings(data=tmp_path, prometheus={"url": "http://prometheus.invalid"})) as runtime:
        served = {"/", "/incidents/any", *create_app(runtime).openapi()["paths"]}

    def is_routed(path):
        return any(
            path == one or (kind == "Prefix" and path.startswith(f"{one.rstrip('/')}/"))
            for one, kind in routes
        )

    assert {path for path in served if not is_routed(path)} == set(OPEN_PATHS)


def test_no_peers_means_none_rather_than_all():
    values = MINIMAL | {"networkPolicy": {"enabled": True, "from": [], "to": []}}
    policy = render(values)["NetworkPolicy/foreshock"]["spec"]
    own = [{"podSelector": {"matchLabels": policy["podSelector"]["matchLabels"]}}]
    assert policy["ingress"][0]["from"] == policy["egress"][1]["to"] == own


def test_dask_is_fenced_in_even_without_the_network_policy():
    objects = render(MINIMAL | {"dask": {"enabled": True}})
    policy = objects["NetworkPolicy/foreshock-dask"]["spec"]
    assert policy["podSelector"]["matchExpressions"][0]["values"] == ["dask-scheduler", "dask-worker"]
    assert policy["ingress"] == [
        {"from": [{"podSelector": {"matchLabels": policy["podSelector"]["matchLabels"]}}]}
    ]


def test_the_volume_can_be_an_existing_one_or_none():
    for persistence, source in (
        ({"existingClaim": "old"}, {"persistentVolumeClaim": {"claimName": "old"}}),
        ({"enabled": False, "size": "1Gi"}, {"emptyDir": {"sizeLimit": "1Gi"}}),
    ):
        objects = render(MINIMAL | {"persistence": persistence})
        assert "PersistentVolumeClaim/foreshock" not in objects
        assert pods_of(objects)["server"]["spec"]["volumes"][0] == {"name": "data", **source}


@pytest.mark.parametrize("version", ["helm", "helm3"])
def test_several_replicas_share_a_database_and_are_spread_and_drained_in_turn(version, tmp_path):
    objects = render(SEVERAL, version=version)
    deployment, pod = objects["Deployment/foreshock"]["spec"], pods_of(objects)["server"]["spec"]
    assert (deployment["replicas"], deployment["strategy"]["rollingUpdate"]["maxUnavailable"]) == (2, 0)
    assert loaded(objects, tmp_path).database.url_file
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    assert volumes["database"]["secret"]["items"] == [{"key": "uri", "path": "token"}]
    assert "emptyDir" in volumes["data"]
    assert "PersistentVolumeClaim/foreshock" not in objects
    budget = objects["PodDisruptionBudget/foreshock"]["spec"]
    assert budget == {"maxUnavailable": 1, "selector": deployment["selector"]}
    spread = {one["topologyKey"]: one["labelSelector"] for one in pod["topologySpreadConstraints"]}
    assert spread["kubernetes.io/hostname"] == deployment["selector"]


def test_the_spread_and_the_disruption_budget_can_be_replaced():
    strict = {"maxSkew": 1, "topologyKey": "rack", "whenUnsatisfiable": "DoNotSchedule"}
    objects = render(
        SEVERAL | {"topologySpreadConstraints": [strict], "podDisruptionBudget": {"enabled": False}}
    )
    selector = {"labelSelector": objects["Deployment/foreshock"]["spec"]["selector"]}
    assert pods_of(objects)["server"]["spec"]["topologySpreadConstraints"] == [strict | selector]
    assert "PodDisruptionBudget/foreshock" not in objects


def test_values_that_are_reused_from_a_chart_without_replicas_give_the_same_pod(minimal):
    absent = dict.fromkeys(("replicas", "database", "podDisruptionBudget", "topologySpreadConstraints"))
    assert render(MINIMAL | absent)["Deployment/foreshock"] == minimal["Deployment/foreshock"]


def test_openshift_can_choose_the_user():
    ids = dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"))
    context = pods_of(render(MINIMAL | {"podSecurityContext": ids}))["server"]["spec"]["securityContext"]
    assert not context.keys() & ids.keys()
    assert context["runAsNonRoot"]
