"""Spawn, reap, signal, measure: the only code that asks the OS about processes."""
