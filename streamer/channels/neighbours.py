"""What a label means among the others: `LAT1` is a leg beside scalp sites, but also a contact."""

from collections import defaultdict
from collections.abc import Sequence

from streamer.channels.vocabulary import (
    Meaning,
    bare,
    contact,
    is_generic,
    may_be_array,
    meaning_of,
    names_site,
)

_NEAR = 3  # channels on either side
_EYES = Meaning("eog", "an eye lead of a sleep study")
_CHEST = Meaning("ecg", "a chest lead")
ARRAY = Meaning("eeg", "a contact, as its numbered neighbours do")


class Neighbours:
    def __init__(self, labels: Sequence[str], implanted: bool = False) -> None:
        self._labels = labels
        self._own = [meaning_of(label) for label in labels]
        self._contacts = [contact(label) for label in labels]
        self.sites = [names_site(label) for label in labels]
        self._numbers: dict[str, set[int]] = defaultdict(set)
        for stem, numbers in filter(None, self._contacts):
            self._numbers[stem] |= numbers
        # The contacts whose names mean nothing else.
        self._plain = [
            bool(found) and not site and not is_generic(label) and (not own or own.type == "eeg")
            for label, found, site, own in zip(
                labels, self._contacts, self.sites, self._own, strict=True
            )
        ]
        # Arrays are often named A, C or F, like rows of the scalp, but have no midline.
        midline = any(s and "z" in bare(k).lower() for k, s in zip(labels, self.sites, strict=True))
        self._scalp, plain = sum(self.sites), sum(self._plain)
        self._implanted = implanted or (plain >= 3 and plain * (1 if midline else 2) > self._scalp)
        self._limb_leads = any(bare(label).casefold() in ("ii", "avf") for label in labels)

    def meaning(self, i: int) -> Meaning | None:
        own, found = self._own[i], self._contacts[i]
        if found is None or self.sites[i]:
            return own
        stem, last = found[0], max(self._numbers[found[0]])
        if stem == "e" and max(found[1]) <= 2 and not self._among_contacts(i):
            referred = bare(self._labels[i]) != self._labels[i].removeprefix("EEG ")
            mastoid = referred and self._labels[i][-2:].upper() in ("M1", "M2", "A1", "A2")
            if (last <= 2 and self._scalp) or (mastoid and 3 not in self._numbers[stem]):
                return _EYES
        if stem == "v" and last <= 6 and self._limb_leads:
            return _CHEST
        if own is None or own.type == "eeg" or not may_be_array(stem):
            return own
        if own.plain and own.type != "mag":
            return own
        paired = own.type in ("eog", "emg")  # two electrodes, where a sensor has three axes
        axes = stem in ("acc", "mag") and len(self._numbers[stem]) == 3  # numbered as inputs
        if (
            self._among_contacts(i)
            or (paired and not self._scalp and stem[0] in "lr")
            or not stem.isalpha()
            or (
                last > (2 if paired else 3)
                and not axes
                and (stem == "sti" or own.type != "stim" or not self._scalp)
            )
        ):
            return ARRAY
        return own

    def is_contact(self, i: int) -> bool:
        """Whether it is one of an array: a depth electrode, a grid or a numbered cap."""
        found = self._contacts[i]
        numbers = self._numbers[found[0]] if found else ()
        return self._plain[i] and (self._implanted or len(numbers) > 3)

    def _among_contacts(self, i: int) -> bool:
        near = slice(max(0, i - _NEAR), i + _NEAR + 1)
        return self._implanted or (sum(self._plain[near]) >= _NEAR and not any(self.sites[near]))
