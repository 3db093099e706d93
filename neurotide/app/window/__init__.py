"""The window, and a page for each stage."""
