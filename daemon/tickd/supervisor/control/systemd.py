"""systemd's notify protocol: a few words in a datagram."""

import os
import socket
import time
from contextlib import suppress


class Systemd:
    """Without `$NOTIFY_SOCKET`, it does nothing."""

    def __init__(self, listening: bool = True) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "") if listening else ""
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""

    @property
    def is_listening(self) -> bool:
        return bool(self._address)

    @property
    def watchdog_interval(self) -> float:
        micros, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
        if not (self._address and micros.isdecimal()) or pid not in (None, str(os.getpid())):
            return 0.0
        return int(micros) / 1e6 / 3

    def ready(self, status: str) -> None:
        self.status(status)
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """Starts systemd's kill timer, so it is never sent for a restart."""
        self._send("STOPPING=1")

    def alive(self) -> None:
        self._send("WATCHDOG=1")

    def status(self, text: str) -> None:
        if text != self._status and self._send(f"STATUS={text}"):
            self._status = text

    def _send(self, message: str) -> bool:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
                return True
        return False
