"""A reader for each family of formats. `sim.files` chooses among them."""
