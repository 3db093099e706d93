"""Spike detection."""
