"""The panel of a step that has none of its own, made from its schema."""
