"""When a task is due. Every function takes its time as an argument and does no I/O."""
