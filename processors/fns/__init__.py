"""Flicker-noise spectroscopy: cross-correlators of pairs of channels."""
