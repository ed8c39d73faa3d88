"""The chart's life on a real API server, in a namespace that enforces the `restricted` standard."""

import re
import shutil

from plugin.demo.harness.loopback import wait_for
from tests.helm.chart import CHART, FULL, MINIMAL, SEVERAL, helm, pods_of, render
from tests.helm.cluster import running_cluster

NAMESPACE = "watch"
KINDS = {
    "/api/v1": ("configmaps", "persistentvolumeclaims", "secrets", "serviceaccounts", "services"),
    "/apis/apps/v1": ("deployments",),
    "/apis/policy/v1": ("poddisruptionbudgets",),
    "/apis/networking.k8s.io/v1": ("ingresses", "networkpolicies"),
    "/apis/rbac.authorization.k8s.io/v1": ("roles", "rolebindings"),
    "/apis/monitoring.coreos.com/v1": ("servicemonitors", "prometheusrules"),
}


def held(cluster):
    """The namespace's objects by `kinds/name`, without Helm's own records."""
    return {
        f"{kind}/{one['metadata']['name']}": one
        for group, kinds in KINDS.items()
        for kind in kinds
        if (listed := cluster.ask(f"{group}/namespaces/{NAMESPACE}/{kind}")).status_code != 404
        for one in listed.json()["items"]
        if one.get("type") != "helm.sh/release.v1"
    }


def add_operator_kinds(cluster):
    """Stand-ins for Prometheus Operator's definitions; they take any field."""
    for kind in ("ServiceMonitor", "PrometheusRule"):
        plural, group = f"{kind.lower()}s", "monitoring.coreos.com"
        schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
        spec = {"group": group, "scope": "Namespaced", "names": {"kind": kind, "plural": plural}}
        spec["versions"] = [{"name": "v1", "served": True, "storage": True, "schema": schema}]
        definition = {"metadata": {"name": f"{plural}.{group}"}, "spec": spec}
        cluster.create("/apis/apiextensions.k8s.io/v1/customresourcedefinitions", definition)
    wait_for(
        lambda: cluster.ask("/apis/monitoring.coreos.com/v1").text.count("singularName") == 2, "the kinds"
    )


def next_version(folder):
    shutil.copytree(CHART, folder)
    text = (folder / "Chart.yaml").read_text()
    (folder / "Chart.yaml").write_text(re.sub(r"(?m)^(version|appVersion): .*", r"\1: 99.0.0", text))
    return folder


def test_it_installs_upgrades_rolls_back_and_uninstalls_without_a_warning(tmp_path):
    with running_cluster(tmp_path) as cluster:
        labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
        cluster.create("/api/v1/namespaces", {"metadata": {"name": NAMESPACE, "labels": labels}})

        def apply(*arguments, values=None, warns=False):
            done = helm(*arguments, "--namespace", NAMESPACE, values=values, kubeconfig=cluster.kubeconfig)
            assert "PodSecurity" in done.stderr if warns else done.stderr == ""
            return held(cluster), done.stdout

        first, notes = apply("install", "foreshock", CHART, values=MINIMAL)
        assert first.keys() == {
            "configmaps/foreshock-dashboard-health",
            "configmaps/foreshock-dashboard-incidents",
            "deployments/foreshock",
            "persistentvolumeclaims/foreshock",
            "secrets/foreshock-api-token",
            "secrets/foreshock-config",
            "serviceaccounts/foreshock",
            "services/foreshock",
        }
        assert "kubectl -n watch get secret foreshock-api-token -o jsonpath='{.data.token}'" in notes
        assert "There is no ServiceMonitor" in notes
        token = first["secrets/foreshock-api-token"]["data"]

        add_operator_kinds(cluster)
        same, notes = apply("upgrade", "foreshock", CHART, values=MINIMAL)
        assert same.keys() - first.keys() == {"servicemonitors/foreshock"}
        assert "until serviceMonitor.labels.release" in notes
        assert same["secrets/foreshock-api-token"]["data"] == token
        assert same["deployments/foreshock"]["metadata"]["generation"] == 1

        full = {name: value for name, value in FULL.items() if name != "api"}
        later, notes = apply("upgrade", "foreshock", next_version(tmp_path / "next"), values=full)
        assert {
            "ingresses/foreshock",
            "prometheusrules/foreshock",
            "networkpolicies/foreshock",
        } < later.keys()
        assert later["secrets/foreshock-api-token"]["data"] == token
        assert later["deployments/foreshock"]["metadata"]["generation"] == 2
        claim = "persistentvolumeclaims/foreshock"
        assert later[claim]["metadata"]["uid"] == first[claim]["metadata"]["uid"]

        # The standard is enforced on pods alone, which here no controller creates.
        for pod in pods_of(render(FULL, "--namespace", NAMESPACE)).values():
            body = {"metadata": {"name": "pod", "labels": pod["metadata"]["labels"]}, "spec": pod["spec"]}
            made = cluster.create(
                f"/api/v1/namespaces/{NAMESPACE}/pods?dryRun=All&fieldValidation=Strict", body
            )
            assert "Warning" not in made.headers
            assert not [volume for volume in made.json()["spec"]["volumes"] if "projected" in volume]

        back, _ = apply("rollback", "foreshock", "2")
        assert back.keys() == same.keys()
        assert back["secrets/foreshock-api-token"]["data"] == token

        several, notes = apply("upgrade", "foreshock", CHART, values=SEVERAL)
        assert several["deployments/foreshock"]["spec"]["replicas"] == 2
        assert several[claim]["metadata"]["uid"] == first[claim]["metadata"]["uid"]
        assert "is no longer used" in notes
        assert "poddisruptionbudgets/foreshock" in several

        loose = MINIMAL | {"securityContext": {"allowPrivilegeEscalation": True}}
        apply("upgrade", "foreshock", CHART, values=loose, warns=True)

        assert apply("uninstall", "foreshock")[0] == {}
