"""The pools of queue workers."""
