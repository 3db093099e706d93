"""Which samples of a marker stream or a trigger line are events, live and in files alike."""
