"""The store for several hosts. Each step is one Lua script, safe to repeat after a lost reply."""
