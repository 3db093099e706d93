"""The panel of `emsica`."""
