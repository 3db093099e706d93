"""The section of `spikes`."""
