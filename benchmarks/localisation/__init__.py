"""Dipoles and travelling waves."""
