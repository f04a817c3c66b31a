"""What every part of the supervisor stands on: waiting, timers, threads, children and the log."""
