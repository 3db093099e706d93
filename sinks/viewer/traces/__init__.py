"""The scrolling traces of the viewer."""
