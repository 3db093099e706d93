"""The panel of `spikes`, `dipoles` and `waves`."""
