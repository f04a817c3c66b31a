"""systemd's notify protocol: a few words in a datagram."""

import os
import socket
import time
from contextlib import suppress

from tickd.supervisor.runtime.timers import Timers


class Systemd:
    """Without `$NOTIFY_SOCKET`, it does nothing."""

    def __init__(self, listening: bool) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "") if listening else ""
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""

    @property
    def is_listening(self) -> bool:
        return bool(self._address)

    def feed_watchdog(self, timers: Timers) -> None:
        """Ping the unit's watchdog, if it has one: now, and then at intervals."""
        micros, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
        wanted = self._address and micros.isdecimal() and pid in (None, str(os.getpid()))
        if wanted and (interval := int(micros) / 1e6 / 3):
            self._alive()
            timers.every(interval, self._alive)

    def ready(self, status: str) -> None:
        self.status(status)
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """Starts systemd's kill timer, so it is never sent for a restart."""
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        if text != self._status and self._send(f"STATUS={text}"):
            self._status = text

    def _alive(self) -> None:
        self._send("WATCHDOG=1")

    def _send(self, message: str) -> bool:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
                return True
        return False
