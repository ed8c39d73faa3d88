"""A strict stand-in for Grafana's HTTP API, with its quirks, and switches for faults.

    with GrafanaStandIn() as grafana:
        client = Grafana(GrafanaSettings(**grafana.settings).endpoint())
        grafana.fail("cut", method="POST", times=1)

It refuses fields and parameters that Grafana would ignore, so that a misspelling cannot pass.
"""

import base64
import itertools
import json
import re
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from plugin.demo.harness.loopback import HOST, free_port

TOKEN, VIEWER_TOKEN = "glsa_editor_secret", "glsa_viewer_secret"
USER, PASSWORD = "sre", "pass:word/secret"
FAULTS = ("hung", "slow", "429", "500", "503", "html", "cut", "lost", "redirect")
"""`slow`, `cut` and `lost` do the work, and then drip, halve or drop the answer. The others do nothing."""

_VIEWER = ("annotations:read", "dashboards:read", "folders:read")
_EDITOR = (*_VIEWER, "annotations:create", "annotations:write", "annotations:delete", "dashboards:write")
_ACCOUNTS = {
    f"Bearer {TOKEN}": ((*_EDITOR, "folders:create"), {1}),
    f"Bearer {VIEWER_TOKEN}": (_VIEWER, {1}),
    f"Basic {base64.b64encode(f'{USER}:{PASSWORD}'.encode()).decode()}": (_EDITOR, {1, 2}),
}
_ANNOTATION = {"time": int, "timeEnd": int, "text": str, "tags": list}
_SEARCH = {"from", "to", "tags", "limit", "type", "matchAny", "dashboardUID"}


class RefusalError(Exception):
    """A status and Grafana's message."""


@dataclass
class Request:
    method: str
    path: str
    query: dict
    body: object
    headers: dict
    org: int = 1
    rights: tuple = ()

    def needs(self, right):
        if right not in self.rights:
            raise RefusalError(403, f"You'll need additional permissions. Permissions needed: {right}")

    def fields(self, types):
        """The body without its nulls, which Go reads as absent."""
        if not isinstance(self.body, dict) or "json" not in self.headers.get("Content-Type", ""):
            raise RefusalError(400, "bad request data")
        given = {name: value for name, value in self.body.items() if value is not None}
        if any(type(value) is not types.get(name) for name, value in given.items()):
            raise RefusalError(400, "bad request data")
        return given


class GrafanaStandIn:
    def __init__(
        self, *, sub_path="", dashboards=("foreshock-incidents",), root_url="http://localhost:3000/"
    ):
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}{sub_path}"
        self.settings = {"url": self.url, "bearer_token": TOKEN}
        """The `grafana` section of a configuration."""
        self.root_url = root_url
        self.annotations = []
        """As the API lists them, with `orgId`, oldest first."""
        self.dashboards = {uid: {"uid": uid, "title": uid} for uid in dashboards}
        self.provisioned = set()
        self.view_only = set()
        """The dashboards whose annotations no account may edit."""
        self.created = "2020-01-01T00:00:00Z"
        """When the dashboards were first stored."""
        self.folders = {}
        self.requests = []
        self.redirect_to = "/login"
        self.before = self.after = lambda request: None
        """Called around the work of each request, before its answer is sent."""
        self._sub_path, self._ids = sub_path, itertools.count(1)
        self._fault, self._lock, self._released = None, threading.RLock(), threading.Event()
        self._server, self._connections = None, set()

    def start(self):
        """Also after `stop`, on the same port and with the same data."""
        self._released = threading.Event()
        self._server = _Server((HOST, self.port), _Handler)
        self._server.standin = self
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._released.set()
            self._server.shutdown()
            self._server.server_close()
            self._server = None
            for connection in list(self._connections):
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    __enter__ = start

    def __exit__(self, *_error):
        self.stop()

    def fail(self, fault, *, method=None, times=None):
        """One of FAULTS, for every request or those of one method, until `heal` or so many times."""
        assert fault in FAULTS
        self._fault = [fault, method, times]

    def heal(self):
        self._fault = None

    def draw(self, start, end, text, tags, dashboard_uid="", panel_id=0):
        """What a person does in the browser. Times are Unix seconds; returns the stored annotation."""
        times = {"time": round(start * 1000), "timeEnd": round(end * 1000)}
        return self._add(1, {**times, "text": text, "tags": tags}, dashboard_uid, panel_id)

    @property
    def writes(self):
        return [request for request in self.requests if request.method != "GET"]

    def _next_fault(self, method):
        with self._lock:
            fault, only, times = self._fault or (None, None, 0)
            if times == 0 or only not in (None, method):
                return None
            self._fault[2] = None if times is None else times - 1
            return fault

    def _answer(self, request):
        self.before(request)
        try:
            with self._lock:
                answer = 200, self._route(request)
        except RefusalError as refusal:
            answer = refusal.args[0], {"message": refusal.args[1]}
        self.after(request)
        return answer

    def _route(self, request):
        if not request.path.startswith(f"{self._sub_path}/api/"):
            raise RefusalError(404, "Not found")
        request.rights, orgs = _ACCOUNTS.get(request.headers.get("Authorization"), ((), ()))
        request.org = int(request.headers.get("X-Grafana-Org-Id", 1))
        if request.org not in orgs:
            raise RefusalError(401, "Unauthorized")
        line = f"{request.method} {request.path.removeprefix(f'{self._sub_path}/api')}"
        for pattern, right, handle in (
            ("GET /frontend/settings", None, self._site),
            ("GET /access-control/user/permissions", None, self._permissions),
            ("GET /annotations", "annotations:read", self._find),
            ("POST /annotations", "annotations:create", self._create),
            (r"PATCH /annotations/(\d+)", "annotations:write", self._patch),
            (r"DELETE /annotations/(\d+)", "annotations:delete", self._delete),
            ("GET /dashboards/uid/([^/]+)", "dashboards:read", self._dashboard),
            ("POST /dashboards/db", "dashboards:write", self._upload),
            ("GET /folders", "folders:read", self._list_folders),
            ("GET /folders/([^/]+)", "folders:read", self._folder),
            ("POST /folders", "folders:create", self._add_folder),
        ):
            if found := re.fullmatch(pattern, line):
                if right:
                    request.needs(right)
                return handle(request, *found.groups())
        raise RefusalError(404, "Not found")

    def _site(self, _request):
        return {"buildInfo": {"version": "12.0.0"}, "appUrl": self.root_url}

    def _permissions(self, request):
        # Even a Viewer is listed with the rights to annotate, though for dashboards alone.
        listed = {
            f"annotations:{verb}": ["annotations:type:dashboard"] for verb in ("create", "write", "delete")
        }
        return listed | {right: [f"{right.partition(':')[0]}:*"] for right in request.rights}

    def _find(self, request):
        if request.query.keys() - _SEARCH:
            raise RefusalError(400, "unknown parameter")
        one = {name: values[0] for name, values in request.query.items()}
        start, end = int(one.get("from", 0)), int(one.get("to", 0))
        tags, enough = _tags(request.query.get("tags", ())), any if one.get("matchAny") == "true" else all
        found = [
            item
            for item in self.annotations
            if item["orgId"] == request.org
            and one.get("dashboardUID", item["dashboardUID"]) == item["dashboardUID"]
            and (start <= 0 or end <= 0 or (item["time"] <= end and item["timeEnd"] >= start))
            # A tag without a value matches every value of that key.
            and enough(any(tag in (held, held.partition(":")[0]) for held in item["tags"]) for tag in tags)
        ]
        found.sort(key=lambda item: (item["timeEnd"], item["time"]), reverse=True)
        return [dict(item) for item in found[: int(one.get("limit", 100))]]

    def _create(self, request):
        given = request.fields({**_ANNOTATION, "dashboardUID": str, "panelId": int})
        if not given.get("text") or not given.get("time"):
            raise RefusalError(400, "Failed to save annotation")
        uid, panel_id = given.pop("dashboardUID", ""), given.pop("panelId", 0)
        # An unknown dashboard is silently taken for none.
        added = self._add(request.org, given, uid if uid in self.dashboards else "", panel_id)
        return {"message": "Annotation added", "id": added["id"]}

    def _add(self, org, given, uid, panel_id):
        with self._lock:
            item = {"id": next(self._ids), "orgId": org, "dashboardUID": uid or None, "panelId": panel_id}
            self.annotations.append(_stored({"timeEnd": given["time"], "tags": [], **item, **given}))
            return self.annotations[-1]

    def _patch(self, request, number):
        item = self._annotation(request, number)
        if item["dashboardUID"] in self.view_only:
            raise RefusalError(403, "Access denied to this dashboard")
        # Omitted fields are kept, but an empty list of tags clears them.
        given = {
            name: value for name, value in request.fields(_ANNOTATION).items() if value or name == "tags"
        }
        item.update(_stored(item | given))
        return {"message": "Annotation patched"}

    def _delete(self, request, number):
        self.annotations.remove(self._annotation(request, number))
        return {"message": "Annotation deleted"}

    def _annotation(self, request, number):
        for item in self.annotations:
            if (item["id"], item["orgId"]) == (int(number), request.org):
                return item
        raise RefusalError(404, "Annotation not found")

    def _dashboard(self, request, uid):
        if uid not in self.dashboards:
            raise RefusalError(404, "Dashboard not found")
        allowed = {"dashboard": dict.fromkeys(("canAdd", "canEdit", "canDelete"), True)}
        meta = {"canEdit": "dashboards:write" in request.rights, "annotationsPermissions": allowed}
        return {"dashboard": self.dashboards[uid], "meta": meta | {"created": self.created}}

    def _upload(self, request):
        given = request.fields({"dashboard": dict, "folderUid": str, "overwrite": bool, "message": str})
        dashboard = given.get("dashboard", {})
        uid = dashboard.get("uid", "")
        if not dashboard.get("title") or not re.fullmatch(r"[\w-]{1,40}", uid):
            raise RefusalError(400, "Dashboard title cannot be empty, and uid must be valid")
        if dashboard.get("id"):
            raise RefusalError(404, "Dashboard not found")
        if uid in self.provisioned:
            raise RefusalError(400, "Cannot save provisioned dashboard")
        if given.get("folderUid") and given["folderUid"] not in self.folders:
            raise RefusalError(400, "folder not found")
        if uid in self.dashboards and not given.get("overwrite"):
            raise RefusalError(412, "The dashboard has been changed by someone else")
        self.dashboards[uid] = dashboard
        return {"status": "success", "uid": uid, "url": f"{self._sub_path}/d/{uid}"}

    def _list_folders(self, _request):
        return [{"uid": uid, "title": title} for uid, title in self.folders.items()]

    def _folder(self, _request, uid):
        if uid not in self.folders:
            raise RefusalError(404, "folder not found")
        return {"uid": uid, "title": self.folders[uid]}

    def _add_folder(self, request):
        given = request.fields({"uid": str, "title": str})
        if given["uid"] in self.folders or given["title"] in self.folders.values():
            raise RefusalError(409, "a folder with the same name or uid already exists")
        self.folders[given["uid"]] = given["title"]
        return given


def _tags(given):
    """Everything after a second colon is lost."""
    parts = ([part.strip() for part in tag.split(":")[:2]] for tag in given)
    return list(dict.fromkeys(":".join(filter(None, pair)) for pair in parts if pair[0]))


def _stored(item):
    tags = _tags(item["tags"])
    if len(json.dumps(tags, separators=(",", ":"), ensure_ascii=False).encode()) > 500:
        raise RefusalError(400, "Tags length exceeds the maximum allowed.")
    # What MySQL's columns and PostgreSQL's encoding refuse.
    too_long = any(len(part) > 100 for tag in tags for part in tag.split(":"))
    if too_long or len(item["text"].encode()) > 65_535 or "\0" in item["text"]:
        raise RefusalError(500, "Failed to save annotation")
    start, end = sorted((item["time"], item["timeEnd"]))
    return item | {"tags": tags, "time": start, "timeEnd": end}


class _Server(ThreadingHTTPServer):
    def handle_error(self, request, client_address):
        with suppress(OSError):
            raise


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        connections = self.server.standin._connections
        connections.add(self.connection)
        try:
            super().handle()
        finally:
            connections.discard(self.connection)

    def do_GET(self):
        standin, url = self.server.standin, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with suppress(ValueError):
            body = json.loads(body or "null")
        request = Request(self.command, url.path, parse_qs(url.query), body, dict(self.headers))
        standin.requests.append(request)
        fault = standin._next_fault(self.command)
        self.close_connection = bool(fault)
        if fault == "hung":
            standin._released.wait()
        elif fault == "html":
            self._send(200, b"<!DOCTYPE html><title>Sign in</title>", {"Content-Type": "text/html"})
        elif fault == "redirect":
            self._send(302, b"", {"Location": standin.redirect_to})
        elif fault in ("429", "500", "503"):
            # Some proxies echo the request.
            echo = {"message": f"Failed with {self.headers.get('Authorization')}"}
            self._send(int(fault), json.dumps(echo).encode())
        else:
            status, answer = standin._answer(request)
            if fault != "lost":
                self._send(status, json.dumps(answer).encode(), fault=fault)

    do_POST = do_PATCH = do_PUT = do_DELETE = do_GET  # noqa: N815

    def _send(self, status, body, headers=None, fault=None):
        body += b" " * 6000 if fault == "slow" else b""
        self.send_response(status)
        closing = {"Connection": "close"} if self.close_connection else {}
        usual = {"Content-Type": "application/json", "Content-Length": str(len(body)), **closing}
        for name, value in (usual | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        if fault == "slow":
            for place in range(len(body)):
                self.wfile.write(body[place : place + 1])
                if self.server.standin._released.wait(0.05):
                    return
        else:
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_args):
        pass
