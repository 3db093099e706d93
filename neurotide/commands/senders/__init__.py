"""Commands that send a stream."""
