"""Plots, scalp maps and views of the cortex."""
