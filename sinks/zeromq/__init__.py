"""Results over ZeroMQ: publishing them, and receiving them."""
