"""A panel for each method. Every subclass of `Panel` in a module here is found by itself."""
