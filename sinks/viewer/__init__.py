"""The live window. Nothing outside this package imports Qt."""
