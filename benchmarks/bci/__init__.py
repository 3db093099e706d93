"""Decoders and neurofeedback."""
