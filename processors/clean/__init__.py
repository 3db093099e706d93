"""Cleaning a signal: a module for each part of the `clean` step."""
