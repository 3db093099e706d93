"""Commands that work on recordings and results."""
