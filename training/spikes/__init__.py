"""The network of the default spike detector: `python -m training.spikes` makes it."""
