"""Functional tomography from frequency patterns, after Ustinin and others."""
