"""The maths: signal steps, and a package for each method."""
