"""The parts of the `bands` panel."""
