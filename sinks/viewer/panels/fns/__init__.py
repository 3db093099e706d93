"""The panel of `fns`."""
