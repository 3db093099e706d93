"""What a file beside a recording says of its channels, as BIDS's `channels.tsv` does."""

from collections.abc import Iterable

from streamer.channels.declaration import Declaration
from streamer.channels.entry import Entry
from streamer.channels.labels import tidy_all
from streamer.channels.units import is_unstated, to_si
from streamer.errors import listed, log


def with_sidecar(declared: Declaration, source: str, said: Iterable[Entry]) -> Declaration:
    """It outranks the recording and its labels. Apply the user's corrections afterwards.

    Parameters
    ----------
    source
        The sidecar's name, for reasons and warnings.
    said
        For any of the channels, in any order: the `label`, and what is known of the `type`, `unit`,
        `position` and `bad`. An empty text or `n/a` says nothing.
    """
    said, entries = list(said), list(declared.entries)
    labels = declared.description.labels
    columns = {label.casefold(): i for i, label in enumerate(labels)}
    columns |= {label: i for i, label in enumerate(labels)}
    strangers, differing = [], []
    for label, new in zip(tidy_all(entry.label for entry in said), said, strict=True):
        if (i := columns.get(label, columns.get(label.casefold()))) is None:
            strangers += [new.label] * bool(new.type)
            continue
        own = entries[i]
        own = own._replace(position=new.position or own.position, bad=new.bad or own.bad)
        if not is_unstated(new.type):
            own = own._replace(type=new.type, certain=True, type_from=source)
        ours, theirs = None if own.unit_guess else to_si(own.unit), to_si(new.unit)
        # Writers put the SI unit there whatever the file stores, so `V` does not outrank `µV`.
        if not is_unstated(new.unit) and not (ours and (not theirs or theirs[0] == 1)):
            differing += [labels[i]] * bool(ours and ours != theirs)
            own = own._replace(unit=new.unit, unit_from=source, unit_guess="")
        elif ours and not theirs and not is_unstated(new.unit) and own.type.casefold() == "misc":
            own = own._replace(unit=new.unit, unit_from=source)
        entries[i] = own
    name = declared.description.name
    if strangers:
        log.warning("%s lists channels that '%s' lacks: %s.", source, name, listed(strangers, 4))
    if differing:
        log.warning(
            "%s and '%s' give different units for %s. The former is used; change it with --unit.",
            *(source, name, listed(differing, 4)),
        )
    return declared.restated(entries)
