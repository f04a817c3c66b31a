"""Workers and inlets, as their supervisor sees them."""
