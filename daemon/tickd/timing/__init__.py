"""When a task is due. The time is always an argument, and only zones are read from disk."""
