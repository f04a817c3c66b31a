"""Taking on a new configuration or new code: a reload, or a restart with its handoff."""
