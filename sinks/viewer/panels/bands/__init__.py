"""The panel of `bands`."""
