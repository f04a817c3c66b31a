"""A worker of 0.1.0 imports this at its first async job, which may follow an upgrade in place."""

from tickd.worker.event_loop import EventLoop

__all__ = ["EventLoop"]
