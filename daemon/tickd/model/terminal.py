"""A program's output on its way to a terminal, which obeys what it is sent."""

import codecs
import re

_RESET = "\x1b[0m"
_COLOUR = re.compile(r"\x1b\[[0-9;:]*m")
# Each part is bounded and stays on its line, so a stray escape cannot swallow the output after it.
_CSI = r"\[[0-?]{0,128}[ -/]{0,8}"
_STRING = r"[\]PX^_][^\x07\x1b\n]{0,4096}"
_CONTROL = re.compile(
    rf"\x1b(?:{_CSI}[@-~]|{_STRING}(?:\x07|\x1b\\)|[ -/]{{1,8}}[0-~]|[0-OQ-WYZ\\`-~])"
    r"|\r\n?|[\x00-\x08\x0b-\x1f\x7f-\x9f]"
)
_UNFINISHED = re.compile(rf"(?:\x1b(?:{_CSI}|{_STRING}\x1b?|[ -/]{{0,8}})|\r)\Z")


class ColoursOnly:
    """Filters one stream of output, however that is cut into pieces.

    Text and colours pass. Other escape sequences are dropped, a carriage return starts a new line
    instead of overwriting one, and any other control character is spelled out.
    """

    def __init__(self) -> None:
        self._decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")
        self._held = ""
        self._coloured = False

    def feed(self, piece: bytes) -> bytes:
        """What can be shown so far. The start of a sequence waits for its end."""
        text = self._held + self._decoder.decode(piece)
        unfinished = _UNFINISHED.search(text)
        cut = unfinished.start() if unfinished else len(text)
        self._held = text[cut:]
        return _CONTROL.sub(self._harmless, text[:cut]).encode()

    def finish(self) -> bytes:
        """What was held back, and the end of any colour. The filter is then as new."""
        rest = _CONTROL.sub(self._harmless, self._held + self._decoder.decode(b"", final=True))
        rest += _RESET * self._coloured
        self._held, self._coloured = "", False
        return rest.encode()

    def _harmless(self, match: re.Match[str]) -> str:
        control = match[0]
        if _COLOUR.fullmatch(control):
            self._coloured = True
            return control
        if control[0] == "\r":
            return "\n"
        return f"\\x{ord(control):02x}" if len(control) == 1 else ""
