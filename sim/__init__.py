"""Data without an amplifier: file readers, replay and synthetic scenarios."""
