"""The resident process: one loop that ticks, spawns and supervises."""
