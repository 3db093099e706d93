"""Steps that change the signal for those after them."""
