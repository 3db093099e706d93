"""The everyday measures."""
