"""A mail as bytes.

Its headers are written here: `EmailMessage` would decode any text that looks like an encoded word,
line breaks included.
"""

import re
from collections.abc import Sequence
from email.charset import Charset
from email.message import EmailMessage
from email.utils import formataddr
from itertools import repeat

from tickd.model.text import printable, valid
from tickd.supervisor.notices.addresses import Mailbox
from tickd.supervisor.notices.notice import Notice

_LONGEST_PLAIN = 400
_LONGEST_WORD = 66


def compose(notice: Notice, sender: Mailbox, to: Sequence[Mailbox]) -> bytes:
    """Its lines end with a bare line feed. It is ASCII unless one of the addresses is not."""
    headers = {
        "From": _mailbox(sender),
        "To": ",\n ".join(map(_mailbox, to)),
        "Subject": _encoded(notice.subject) or notice.subject,
        "Date": notice.date,
        "Message-ID": notice.message_id,
        "Auto-Submitted": "auto-generated",
    }
    body = EmailMessage()
    body.set_content(valid(notice.body), cte="quoted-printable")
    head = "".join(f"{name}: {value}\n" for name, value in headers.items())
    # For a sendmail that is run without -i, a lone dot ends the mail.
    return head.encode() + re.sub(rb"(?m)^\.$", b"=2E", body.as_bytes())


def _mailbox(mailbox: Mailbox) -> str:
    if not mailbox.name:
        return mailbox.address
    if words := _encoded(mailbox.name):
        return f"{words}\n <{mailbox.address}>"
    return formataddr((mailbox.name, "")).removesuffix("<>") + f"<{mailbox.address}>"


def _encoded(text: str) -> str:
    """The text as encoded words, or "" if it needs no encoding."""
    if text.isascii() and text.isprintable() and "=?" not in text and len(text) <= _LONGEST_PLAIN:
        return ""
    words = Charset("utf-8").header_encode_lines(printable(text), repeat(_LONGEST_WORD))
    return "\n ".join(filter(None, words))
