"""Dipoles for events, by RAP-MUSIC, and their clusters."""
