"""A review as one HTML file: the list of incidents, each of which opens to its whole report."""

from plugin.render.incident.page import report_view
from plugin.render.review.text import duration_of, summary_line, title_of
from plugin.render.templating import render_template
from plugin.workflows.review.report import Review


def render_page(review: Review) -> str:
    views = {one.id: report_view(one.report, f"{one.id}-") for one in review.incidents if one.report}
    return render_template(
        "review.html",
        review=review,
        views=views,
        starts={one.id: one.start for one in review.incidents},
        summary=summary_line(review),
        title_of=title_of,
        duration_of=duration_of,
    ).html
