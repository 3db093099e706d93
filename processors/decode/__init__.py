"""Decoders: of movement, evoked responses and flicker, and the user's own."""
