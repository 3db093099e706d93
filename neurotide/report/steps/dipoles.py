"""Dipoles and their clusters."""

from neurotide.report import events
from neurotide.report.blocks import MOST_ROWS, Blocks, Facts, number, table
from neurotide.report.results import Group

TITLE = "Dipoles"
NOTHING = "There was no event to fit."


def section(group: Group) -> Blocks:
    clusters = group.child("clusters")
    # The variable is `accepted`, which beside a review would be taken for the reader's verdict.
    names = {"fitted": "fitted", "fit well": "accepted"}
    facts = {"events": group.rows} | {name: int(group.total(key)) for name, key in names.items()}
    facts |= {"clusters": clusters.shape("count")[0]} if clusters else {}
    yield Facts({name: number(count) for name, count in facts.items()})
    yield from events.review_note(group)
    at, arrows, full = group.sample("position", "orientation", "accepted", most=events.MOST_DRAWN)
    caption = "Dipoles in the head frame, with the current's direction. Hollow ones fit too poorly."
    yield events.places(group, at, arrows, full, caption)
    if clusters:
        yield table("Clusters", events.cluster_columns(clusters))
    moment, fit, accepted, bad = group.first(
        "amplitude", "correlation", "accepted", "bad", most=MOST_ROWS
    )
    columns = {"moment (nA m)": 1e9 * moment, "correlation": fit, "fits well": accepted, "bad": bad}
    yield table("Each dipole", events.event_columns(group, "position") | columns, group.rows)
