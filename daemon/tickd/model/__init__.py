"""Plain data and units, shared by every layer."""
