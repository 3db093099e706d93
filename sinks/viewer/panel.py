"""What a method's panel is. To add one, put a subclass of `Panel` in a file in `panels/`."""

from collections.abc import Mapping
from typing import ClassVar

from PySide6.QtWidgets import QWidget

from sinks.viewer.view import View
from streamer.chunk import Floats
from streamer.result import Array, Schema


class Panel(QWidget):
    """A tab beside the traces: `build` it, `receive` results, `draw` them.

    All three run in the window's thread. A panel need not know about pauses or restarts: results
    are held back during a pause, and a restarted pipeline gets new panels. One that raises is
    replaced by its error and the generic panel. Keep memory bounded (`Rolling`, or a `deque`
    with `maxlen`), and show text from the stream through `style.label` or `style.plain`.

    Attributes
    ----------
    uses
        The kinds of step that it shows. With one kind, each such step gets a panel of its own.
        With several, one panel follows all the steps of those kinds.
    interval
        Least seconds between two calls of `draw`, unless the user changed the view.
    steps
        The schema of each step that it follows, by name, display variables included.
        `schema.attrs["use"]` is the step's kind.
    name, schema
        Those of the first step.
    view
        What the window shares: the present, the chosen channel, the signal, marks on the traces.
    """

    uses: ClassVar[tuple[str, ...]] = ()
    interval: ClassVar[float] = 0.1

    def __init__(self, steps: Mapping[str, Schema], view: View) -> None:
        super().__init__()
        self.steps, self.view = steps, view
        self.name, self.schema = next(iter(steps.items()))

    def build(self) -> None:
        """Make the widgets and the stores. Put them in a layout on `self`."""

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        """Keep what a message brings, also while the tab is hidden. Leave slow work to `draw`.

        `time` (row,) is on the clock of `view.now`, and may be empty. `values` is read-only, and
        holds only some of the variables: a standing one comes when it changes (and again when
        another subscriber joins), and display variables come in messages of their own.
        """

    def draw(self) -> None:
        """Bring the widgets up to date. Called while the tab shows, after results or a change."""
