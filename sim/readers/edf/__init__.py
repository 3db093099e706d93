"""EDF and BDF."""
