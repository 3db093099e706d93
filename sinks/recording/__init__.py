"""The XDF recording of a run's input."""
