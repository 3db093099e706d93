"""Commands that make or convert a model: a decoder, a head, EMSICA components."""
