"""The functions that a script calls: a module for each."""
