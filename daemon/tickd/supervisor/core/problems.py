"""What is wrong right now: logged when it starts, and shown by `status` while it lasts."""

from tickd.supervisor.core.log import Log


class Problems:
    def __init__(self, log: Log) -> None:
        self._log = log
        self.current: dict[str, str] = {}

    def __contains__(self, subject: str) -> bool:
        return subject in self.current

    def report(self, subject: str, event: str, message: str, **fields: object) -> None:
        if self.current.get(subject) != message:
            self.current[subject] = message
            self._log("error", event, **fields, error=message)

    def clear(self, subject: str, event: str = "", **fields: object) -> None:
        if self.current.pop(subject, None) and event:
            self._log("info", event, **fields)
