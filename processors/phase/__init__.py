"""The phase and amplitude of a band at every sample, from the past alone."""
