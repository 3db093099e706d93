"""What `neurotide review` needs before its window: a recording, and results that are its own."""
