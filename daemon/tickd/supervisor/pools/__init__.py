"""Workers, as their supervisor sees them."""
