"""`neurotide app`: a whole session in one window, which has other processes do the work."""
