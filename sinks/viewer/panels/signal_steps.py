"""What the signal steps `clean` and `sources` say of themselves."""

from sinks.viewer.panels.generic.panel import GenericPanel


class CleanPanel(GenericPanel):
    uses = ("clean",)

    def build(self) -> None:
        self.note = self.schema.attrs["said"] or "No part is switched on."
        super().build()


class SourcesPanel(GenericPanel):
    uses = ("sources",)
    note = "The regions are the traces. One that hears another is not independent of it."
