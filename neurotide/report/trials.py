"""The account of kept and dropped trials, which `epochs` and `stages` share."""

from collections.abc import Generator
from typing import Any

from neurotide.report.blocks import Block, Facts, Note, number, table
from neurotide.report.results import Group

MOST_CONDITIONS = 6


def account(group: Group) -> Generator[Block, None, list[int]]:
    """Yields the counts, and returns the conditions that have an average to draw."""
    kept = int(group.total("kept"))
    yield Facts({"trials kept": number(kept), "dropped": number(group.rows - kept)})
    if "count" not in group:
        yield Note("Averages are written when a run ends in good order, and are missing here.")
        return []
    count, dropped = group["count"], group["dropped"]
    columns: dict[str, Any] = {"condition": group.labels("condition"), "kept": count}
    for cause, counts in zip(group.labels("cause"), dropped.T, strict=True):
        if counts.any():
            columns[f"dropped: {cause}"] = counts
    yield table("Trials", columns)
    filled: list[int] = count.nonzero()[0].tolist()
    if len(filled) > MOST_CONDITIONS:
        yield Note(f"The first {MOST_CONDITIONS} conditions with trials are drawn.")
    return filled[:MOST_CONDITIONS]
