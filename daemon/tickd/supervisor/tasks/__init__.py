"""A run, from its slot to its last hook."""
