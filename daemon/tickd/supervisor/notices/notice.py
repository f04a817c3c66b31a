"""A ping or a mail on its way out."""

from msgspec import Struct


class Notice(Struct, omit_defaults=True, eq=False):
    """A ping if it has a `url`, else a mail.

    `to` are those who are still owed the mail, and `addressed` all of them once those differ.
    The first try sets `message_id` and `date`, so that each later one sends the same mail.
    """

    task: str
    run: str
    url: str = ""
    to: tuple[str, ...] = ()
    subject: str = ""
    body: str = ""
    attempts: int = 0
    addressed: tuple[str, ...] = ()
    message_id: str = ""
    date: str = ""
    sender: str = ""
    """A crontab's MAILFROM, which goes before the one in `[mail]`."""

    @property
    def kind(self) -> str:
        return "ping" if self.url else "mail"


class Undeliverable(Exception):
    """`final` means that another try would get the same answer."""

    def __init__(self, message: str, final: bool = False) -> None:
        super().__init__(message)
        self.final = final


Failures = dict[str, Undeliverable]
"""By recipient."""
