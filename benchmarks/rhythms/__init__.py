"""Measures of rhythms and coupling at the sensors."""
