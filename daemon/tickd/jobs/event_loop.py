"""A worker of 0.1.0 imports this at its first async job, which may follow an upgrade in place."""

from tickd.model.errors import JobTimeout
from tickd.worker import event_loop


class EventLoop(event_loop.EventLoop):
    def interrupt(self, timeout: JobTimeout) -> bool:
        if not super().interrupt(timeout):
            raise timeout
        return True
