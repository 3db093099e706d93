"""A line that holds a value at every instant, and the changes of it that are events."""

import math
from collections.abc import Container, Hashable

ALL_ONES = (0xFF, 0xFFFF)  # a port with pull-up resistors, if it begins there
_PULSE = 1.0  # seconds. A line that returns from a longer code may be stepping to another.
_MOST_CODES = 4096


class TriggerLine:
    """Judges each change from the past alone, so chunks make no difference.

    A change is an event unless the line returns to rest, or a button is released. Codes in
    `named` are known to be events, and are never taken for the resting value. Zero stands for
    anything empty. Without `buttons`, the codes are not bits.
    """

    def __init__(self, named: Container[Hashable] = (), buttons: bool = True) -> None:
        self.code: Hashable | None = None
        self._named, self._buttons = named, buttons
        self._since = self._began = 0.0
        self._held: dict[Hashable, float] = {}  # seconds at each code
        self._idle: set[Hashable] = {0, -1}
        self._beneath: list[int] = []  # the codes to which buttons have added their bits

    def change(self, time: float, code: Hashable) -> bool:
        """Whether an event begins. The line's first value is none."""
        before, self.code = self.code, code
        if before is None:
            self._since = self._began = time
            self._idle |= {code} if code in ALL_ONES and code not in self._named else set()
            return False
        if code == before:
            return False
        lasted, first = max(0.0, time - self._since), self._since == self._began
        if before in self._held or len(self._held) < _MOST_CODES:
            self._held[before] = self._held.get(before, 0.0) + lasted
        self._since = time
        if code in self._idle:
            self._beneath.clear()
            return not self.rests_at(code)
        if self._is_release(before, code):
            return False
        if code in self._named or lasted > _PULSE:
            return True
        # The line's first value was cut short, so it may not yet have shown that it is the rest.
        early = not first and len(self._held) == 2 and code == next(iter(self._held))
        return not (self.rests_at(code) or (early and time - self._began < _PULSE / 10))

    def rests_at(self, code: Hashable) -> bool:
        held = self._held.get(code, 0.0)
        if code in self._idle:  # -1 is a code on a line that rests at 0, and the other way round
            return all(self._held.get(other, 0.0) <= max(held, 0.2) for other in self._idle)
        return held > 1.25 * (self._since - self._began - held)

    def _is_release(self, before: Hashable, code: Hashable) -> bool:
        if not (self._buttons and isinstance(before, int) and isinstance(code, int)):
            self._beneath.clear()
            return False
        if self._beneath[-1:] == [code]:
            self._beneath.pop()
            return True
        pressed = [before] * (before not in self._idle)
        self._beneath = [old for old in (*self._beneath, *pressed) if old & code == old != code]
        return False


def code_in(label: str) -> int | str:
    """A marker's text as a line holds it: whole numbers as such, and 0 for nothing."""
    try:
        number = float(label.strip() or 0)
    except ValueError:
        return label
    if math.isnan(number):
        return 0
    return int(number) if number.is_integer() and abs(number) < 2**53 else label
