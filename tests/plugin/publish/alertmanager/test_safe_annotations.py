from plugin.incidents.model import Incident
from plugin.publish.alertmanager.annotations import CAUSE, EVIDENCE, annotations_of
from plugin.publish.grafana.incident_view import IncidentView
from plugin.publish.grafana.regions import incident_regions
from tests.support.grafana import spreading
from tests.support.incidents import T0


def test_a_label_cannot_steer_a_terminal_or_reorder_a_page():
    report = spreading("db\x1b[2J\u202eevil", "web")
    annotations = annotations_of(Incident(id="id", started_at=T0, report=report), "")
    (region,) = incident_regions(IncidentView("id", "Slow", T0, report=report), T0)
    for text in (annotations[CAUSE], annotations[EVIDENCE], " ".join(region.lines)):
        assert r"db\u001b[2J\u202eevil" in text
        assert not {"\x1b", "\u202e"} & set(text)
