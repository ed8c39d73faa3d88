"""Stand-ins for the servers that cannot run here: a real Prometheus, behind what each does differently.

Thanos and Mimir follow their sources. The managed services follow their manuals and the errors that their
users report, so the wording of their refusals is ours.
"""

import hashlib
import hmac
import json
import re
from urllib.parse import parse_qsl, quote, urlsplit

from connectors.promql import Expression, Matcher
from tests.support.backends import Proxy

NOT_FOUND = (404, b"404 page not found")
STORE_DOWN = (
    'receive series from Addr: 10.0.0.7:10901 LabelSets: {cluster="b"} MinTime: 0 MaxTime: 1: '
    "rpc error: code = Unavailable desc = connection refused"
)


def success(data):
    return 200, json.dumps({"status": "success", "data": data}).encode()


def failure(status, kind, text):
    return status, json.dumps({"status": "error", "errorType": kind, "error": text}).encode()


class StandIn(Proxy):
    """Reports no statistics, and adds up in `samples_read` what Prometheus really read."""

    build = None
    missing = ("status/config", "status/tsdb")
    samples_read = 0

    def ask(self, path, params):
        api = path.partition("/api/v1/")[2]
        if api == "status/buildinfo":
            return success(self.build) if self.build else NOT_FOUND
        return NOT_FOUND if api in self.missing else self.answer(api, dict(params))

    def answer(self, api, params, **more):
        status, body = super().ask(f"/api/v1/{api}", params)
        whole = json.loads(body)
        if isinstance(whole.get("data"), dict) and (stats := whole["data"].pop("stats", None)):
            with self._lock:
                self.samples_read += stats["samples"]["totalQueryableSamples"]
        return status, json.dumps(whole | more, separators=(",", ":")).encode()


class Thanos(StandIn):
    """The query frontend of 0.40. Set `down` to a service, whose store then does not answer."""

    build = {"version": "0.40.0", "revision": "abc", "branch": "HEAD", "goVersion": "go1.25"}
    missing = ("status/config",)
    down = ""

    def answer(self, api, params):
        if api == "query_range":
            step = float(params["step"])
            params |= {end: float(params[end]) // step * step for end in ("start", "end")}
        query = Expression(params.get("query", ""))
        if not self.down or not (query.reads or api.startswith("label")):
            return super().answer(api, params)
        if params.get("partial_response") == "false":
            reason = f"expanding series: proxy Series(): rpc error: code = Aborted desc = {STORE_DOWN}"
            return failure(422, "execution", reason)
        others = Matcher("service", "!=", self.down)
        if query.reads:
            params["query"] = query.with_matchers(lambda one: (*one.matchers, others))
        else:
            params.setdefault("match[]", f'{{__name__=~".+",{others}}}')
        return super().answer(api, params, warnings=[STORE_DOWN])


class Mimir(StandIn):
    build = {"application": "Grafana Mimir", "version": "2.15.0", "goVersion": "go1.23"}

    def refusal(self, request):
        if not request.path.startswith("/prometheus/"):
            return NOT_FOUND
        return None if request.headers["X-Scope-OrgID"] else (401, b"no org id")


class Amazon(StandIn):
    """Checks each signature by the steps of AWS's manual."""

    key, secret, region = "AKIDEXAMPLE", "dummy-secret", "eu-west-1"

    def refusal(self, request):
        pattern = r"AWS4-HMAC-SHA256 Credential=(\w+)/(\S+), SignedHeaders=(\S+), Signature=(\w+)"
        if not (found := re.fullmatch(pattern, request.headers["Authorization"] or "")):
            return 403, b'{"message":"Missing Authentication Token"}'
        key, scope, signed, signature = found.groups()
        url, when = urlsplit(request.path), request.headers["X-Amz-Date"]
        pairs = sorted((quote(k, safe=""), quote(v, safe="")) for k, v in parse_qsl(url.query, True))
        canonical = (
            request.command,
            quote(url.path),
            "&".join(f"{name}={value}" for name, value in pairs),
            "".join(f"{name}:{request.headers[name]}\n" for name in signed.split(";")),
            signed,
            hashlib.sha256(request.body).hexdigest(),
        )
        hashed = hashlib.sha256("\n".join(canonical).encode()).hexdigest()
        text = f"AWS4-HMAC-SHA256\n{when}\n{scope}\n{hashed}"
        digest = f"AWS4{self.secret}".encode()
        for part in (when[:8], self.region, "aps", "aws4_request", text):
            digest = hmac.digest(digest, part.encode(), "sha256")
        valid = (key, signature) == (self.key, digest.hex())
        return None if valid else (403, b'{"message":"The request signature does not match"}')


class ExactNames(StandIn):
    """Wants `token`, if set, and one exact name in every selector."""

    token = ""
    refused_with = 400

    def refusal(self, request):
        valid = not self.token or request.headers["Authorization"] == f"Bearer {self.token}"
        return None if valid else failure(401, "unauthorized", "the token is missing or has expired")

    def answer(self, api, params):
        if not all(read.name for read in Expression(params.get("query") or params.get("match[]", "")).reads):
            return failure(
                self.refused_with, "bad_data", "=~ is an unsupported matchtype for the __name__ label"
            )
        if re.fullmatch(r"label/(?!__name__/).*/values", api):
            return failure(400, "bad_data", "labels other than __name__ are not supported")
        return super().answer(api, params)


class Google(ExactNames):
    build = {"version": "2.55.0", "revision": "gmp/frontend-0.15.3", "goVersion": "go1.24"}
    missing = (*StandIn.missing, "rules", "alerts")


class Azure(ExactNames):
    missing = (*Google.missing, "metadata")
    refused_with = 501

    def answer(self, api, params):
        if api.startswith("label"):
            params = {name: value for name, value in params.items() if name not in ("start", "end")}
        return super().answer(api, params)
