from plugin.incidents.analysis import analysis_of
from plugin.incidents.similar import MOST_PRIOR, precedent_of, priors_from, similar_precedents
from plugin.publish.alertmanager.annotations import annotations_of
from tests.support.incidents import T0, incident, report
from tests.support.observations import Shop

DAY = 86_400
TODAY = incident("today", at=T0 + 30 * DAY)


def past(day, found, *feedback, **note):
    earlier = incident(f"day{day}", at=T0 + day * DAY, report=found)
    return precedent_of(earlier.judged(feedback[0], T0, *feedback[1:], **note) if feedback else earlier)


def locks():
    found = report("db", "web")
    series = [found.suspects[0].series[0].model_copy(update={"label": "locks"})]
    suspects = [found.suspects[0].model_copy(update={"series": series}), found.suspects[1]]
    return found.model_copy(update={"suspects": suspects})


def test_only_earlier_incidents_with_the_same_picture_are_alike():
    precedents = [past(1, report("db", "web")), past(2, locks()), past(3, report("cache", "web"))]
    precedents += [past(4, report("db")), past(5, report(verdict="none")), past(40, report("db", "web"))]
    assert [one.id for one in similar_precedents(TODAY, report("db", "web"), precedents)] == ["day4", "day1"]


def test_answers_count_within_a_bound_and_a_careless_one_is_outvoted():
    confirmed = [past(day, report("db"), True) for day in range(20)]
    assert priors_from(confirmed) == {"db": MOST_PRIOR}
    careless = past(21, report("db"), False, "dns")
    assert priors_from([careless]) == {"dns": 1.0, "db": -0.5}
    assert priors_from([careless, *confirmed]) == {"dns": 1.0, "db": MOST_PRIOR}
    assert priors_from([*confirmed, careless]) == {"db": MOST_PRIOR}


def test_an_answer_reaches_the_ranking_and_the_page_only_when_its_picture_returns():
    shop, asked = Shop(), []
    precedents = [past(1, report("db"), False, "dns", note="Flushed\nthe resolver"), past(2, report("db"))]

    def analysed(found):
        return analysis_of(
            TODAY,
            shop.observation(),
            shop.at(0),
            shop.at(9),
            lambda priors: asked.append(priors) or found,
            precedents,
        )

    assert (analysed(locks()).seen_before, asked) == ([], [{}])
    again = analysed(report("db"))
    assert asked[-1] == {"dns": 1.0, "db": -0.5}
    evidence = annotations_of(TODAY.analysed(again.report, T0).reminded_of(again.seen_before), "")
    assert evidence["foreshock_evidence"].splitlines()[-1] == (
        "Seen before on 2023-11-15 at 22:13 UTC, when the confirmed cause was dns. Note: Flushed the resolver"
    )
