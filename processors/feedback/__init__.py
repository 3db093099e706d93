"""Neurofeedback: measures, thresholds, blocks and sham."""
