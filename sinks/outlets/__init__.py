"""Chosen variables for other programs, over LSL or OSC."""
