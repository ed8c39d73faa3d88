"""Renders the chart."""

import json
import os
from pathlib import Path

import yaml

from helm.sync import CHART
from tests.packaging.tools import run, tool

MINIMAL = {"prometheus": {"url": "http://prometheus:9090"}}
SEVERAL = MINIMAL | {"replicas": 2, "database": {"existingSecret": "foreshock-db-app"}}
FULL = yaml.safe_load(Path(__file__).with_name("full-values.yaml").read_text())


def helm(*arguments, values=None, kubeconfig=os.devnull, version="helm", check=True):
    """It never sees the user's own clusters."""
    environment = {name: v for name, v in os.environ.items() if not name.startswith(("HELM_", "KUBERNETES_"))}
    environment |= {"KUBECONFIG": str(kubeconfig), "HELM_QPS": "200"}
    given = () if values is None else ("--values", "-")
    text = json.dumps(values)
    return run(tool(version), *arguments, *given, input=text, env=environment, check=check)


def render(values, *flags, release="foreshock", version="helm"):
    """The objects, by `Kind/name`."""
    text = helm("template", release, CHART, *flags, values=values, version=version).stdout
    documents = [one for one in yaml.safe_load_all(text) if one]
    objects = {f"{one['kind']}/{one['metadata']['name']}": one for one in documents}
    assert len(objects) == len(documents)
    return objects


def pods_of(objects):
    """The pods and pod templates, by component."""
    pods = [one for one in objects.values() if one["kind"] == "Pod"]
    pods += [one["spec"]["template"] for one in objects.values() if one["kind"] == "Deployment"]
    return {pod["metadata"]["labels"]["app.kubernetes.io/component"]: pod for pod in pods}


def settings_of(objects):
    return yaml.safe_load(objects["Secret/foreshock-config"]["stringData"]["foreshock.yml"])
