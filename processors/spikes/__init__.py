"""Interictal spike detection."""
