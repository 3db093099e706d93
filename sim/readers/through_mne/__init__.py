"""The formats that MNE reads."""
