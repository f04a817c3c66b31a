"""Reading a text file as people save them."""

import codecs
import os
import re
import stat

from tickd.model.errors import ConfigError, cause_of
from tickd.model.units import MB, format_size

MAX_FILE = 32 * MB

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\0\udc80-\udcff]")


def read_text(path: str, shown_as: str, any_bytes: bool = False) -> str:
    """The file's text, with `\\n` line ends and no byte-order mark.

    With `any_bytes`, those that are not UTF-8 come as surrogates instead of an error.
    """
    try:
        # Without O_NONBLOCK, a FIFO in a file's place would hang us.
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                raise ConfigError.at(shown_as, "is not a regular file")
            data = file.read(min(os.fstat(file.fileno()).st_size, MAX_FILE) + 1)
    except OSError as error:
        raise ConfigError.at(shown_as, f"cannot be read: {cause_of(error)}") from None
    if len(data) > MAX_FILE:
        raise ConfigError.at(shown_as, f"is larger than the limit of {format_size(MAX_FILE)}")
    text = _decode(data, shown_as).lstrip("\ufeff").removesuffix("\x1a")
    text = re.sub("\r+\n|\r", "\n", text)
    clean = "\0" not in text if any_bytes else not _UNDECODED.search(text)
    return text if clean else _without_stray_bytes(text, shown_as)


def _decode(data: bytes, shown_as: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "")
    if not encoding and b"\0" in data[:2] and data[:2] != b"\0\0":
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if not encoding:
        return data.decode(errors="surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise ConfigError.at(
            shown_as, f"starts like {encoding.upper()} but is not; save it as UTF-8"
        ) from None


def _without_stray_bytes(text: str, shown_as: str) -> str:
    """Bytes of an unknown code page do no harm in a comment. Elsewhere we would have to guess."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if not (stray := _UNDECODED.search(line)):
            continue
        if not line.lstrip().startswith("#"):
            byte = ord(stray[0]) & 0xFF
            raise ConfigError.at(
                f"{shown_as}:{index + 1}",
                f"the byte 0x{byte:02x} is not UTF-8 text; save the file as UTF-8",
            )
        lines[index] = "#"
    return "\n".join(lines)


def refuse_if_anyone_can_write(path: str, shown_as: str) -> None:
    """As root, refuse a file that any user can change, since that user could run code as root."""
    if os.geteuid() != 0:
        return
    real = os.path.realpath(path)
    for target in (real, os.path.dirname(real), os.path.dirname(path)):
        try:
            mode = os.stat(target).st_mode
        except OSError:
            continue
        # In a sticky folder such as /tmp, others cannot replace a file; but they can add one.
        if mode & stat.S_IWOTH and (target == real or not mode & stat.S_ISVTX):
            raise ConfigError.at(
                shown_as,
                "is writable by any user, so root will not run it; "
                f"mend it with: chmod o-w {target}",
            )


def shown(path: str) -> str:
    """A path for messages: short if it is under the working folder."""
    try:
        here = os.getcwd()
    except OSError:
        return path
    return path.removeprefix(here + "/") if here != "/" else path
