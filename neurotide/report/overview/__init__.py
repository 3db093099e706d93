"""The sections that every report has: signal, timing and settings."""
