"""The documented receivers, rendered by a real Alertmanager. Slack, PagerDuty and SMTP are stand-ins."""

import email
import email.policy
import socketserver
import threading
from contextlib import contextmanager
from pathlib import Path

import requests
import yaml

from plugin.demo.harness.loopback import Pager, wait_for

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
CAUSE = "<!channel> & <b>db</b>: CPU rose"
LINK = "https://foreshock.example/incidents/1"


@contextmanager
def mail_server():
    mails = []

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                if line.startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    text = b"".join(iter(self.rfile.readline, b".\r\n"))
                    mails.append(email.message_from_bytes(text, policy=email.policy.default))
                self.wfile.write(b"221 bye\r\n" if line.startswith(b"QUIT") else b"250 ok\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Smtp) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"127.0.0.1:{server.server_address[1]}", mails
        server.shutdown()


def test_each_receiver_shows_the_cause_as_text_and_works_without_it(tmp_path, make_alertmanager):
    config = yaml.safe_load((EXAMPLES / "alertmanager.yml").read_text())
    with Pager() as slack, Pager() as pagerduty, Pager() as webhook, mail_server() as (smarthost, mails):
        trigger, on_call = config["receivers"]
        trigger["webhook_configs"][0]["url"] = webhook.url
        on_call["slack_configs"][0]["api_url"] = slack.url
        on_call["pagerduty_configs"][0]["url"] = pagerduty.url
        on_call["email_configs"][0] |= {"smarthost": smarthost, "require_tls": False}
        config["templates"] = [str(EXAMPLES / "foreshock.tmpl")]
        config["route"]["group_wait"] = "1s"
        ours = {"foreshock_cause": CAUSE, "foreshock_evidence": "1. db\n2. cache", "foreshock_url": LINK}
        alerts = [
            {"labels": {"alertname": "Enriched", "pod": "a"}, "annotations": {"summary": "slow"}},
            {"labels": {"alertname": "Enriched", "pod": "b"}, "annotations": {"summary": "slow", **ours}},
            {"labels": {"alertname": "Plain"}, "annotations": {"summary": "disk\nfull"}},
        ]
        with make_alertmanager(tmp_path, config) as alertmanager:
            requests.post(f"{alertmanager.url}/api/v2/alerts", json=alerts, timeout=30).raise_for_status()
            wait_for(lambda: len(slack.pages) == len(pagerduty.pages) == len(mails) == 2, "two of each")
            wait_for(lambda: len(webhook.pages) == 3, "the trigger")

    messages = {one["text"]: one["title_link"] for page in slack.pages for one in page.payload["attachments"]}
    assert messages == {
        "slow\n*&lt;!channel&gt; &amp; &lt;b&gt;db&lt;/b&gt;: CPU rose*\n1. db\n2. cache": LINK,
        "disk\nfull": alertmanager.url,
    }
    titles = {f"[FIRING] Enriched: {CAUSE}", "[FIRING] Plain: disk full"}
    events = {page.payload["payload"]["summary"]: page.payload for page in pagerduty.pages}
    assert events.keys() == titles
    assert events[f"[FIRING] Enriched: {CAUSE}"]["links"][0]["href"] == LINK
    bodies = {mail["Subject"]: mail.get_body(("html",)).get_content() for mail in mails}
    assert bodies.keys() == titles
    assert "&lt;b&gt;db&lt;/b&gt;: CPU rose" in bodies[f"[FIRING] Enriched: {CAUSE}"]
    assert f'href="{LINK}"' in bodies[f"[FIRING] Enriched: {CAUSE}"]
