"""The peak of each discharge: candidates against a calm background, judged by a network."""
