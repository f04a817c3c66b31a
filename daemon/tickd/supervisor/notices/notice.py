"""A ping or a mail on its way out."""

from msgspec import Struct


class Notice(Struct, omit_defaults=True, eq=False):
    """A ping if it has a `url`, else a mail.

    `to` has the recipients who do not have the mail yet. After a retry, `addressed` has all of
    them. The first try sets `message_id` and `date`, so that each later try sends the same mail.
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
    """A crontab's MAILFROM, which overrides the sender in `[mail]`."""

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
