"""A message as it was received."""

from typing import NamedTuple


class Message(NamedTuple):
    id: str
    body: str
    sent: float | None
    """When it was sent, by the server's clock. A server other than AWS may not say."""
    attributes: dict[str, str]
    """A binary attribute is in base64."""
    receipt: str = ""

    def __repr__(self) -> str:
        """Error reporters send a frame's variables, and a body may be secret."""
        return f"<Message {self.id}>"

    def waited(self, now: float) -> float:
        return max(now - self.sent, 0.0) if self.sent else 0.0
