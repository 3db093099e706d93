"""The window of `neurotide review`: pages of a recording, and the events to judge."""
