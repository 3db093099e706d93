"""Decoders: CSP with LDA for movement, and CCA for flicker."""
