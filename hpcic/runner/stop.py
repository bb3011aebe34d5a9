"""Requests to save and stop: signals, and the clock."""

import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType

from hpcic.errors import InputError

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


@dataclass
class Stop:
    started: float = field(default_factory=time.monotonic)
    deadline: float = math.inf
    reason: str = ""  # set as soon as the run must stop
    _interrupted: float = math.inf

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason

    def is_due(self) -> bool:
        if time.monotonic() >= self.deadline:
            self.request("the time limit")
        return bool(self.reason)

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            # One key press can arrive twice: from the terminal, and through the launcher.
            if time.monotonic() > self._interrupted + 0.2:
                raise KeyboardInterrupt
            self._interrupted = time.monotonic()
        self.request(signal.Signals(number).name)


_listening: list[Stop] = []


@contextmanager
def listen() -> Iterator[Stop]:
    """Turn the stop signals into a request. Nested uses share it, so a caller can listen early."""
    if threading.current_thread() is not threading.main_thread():
        yield Stop()
    elif _listening:
        yield _listening[0]
    else:
        stop = Stop()
        before = {number: signal.signal(number, stop.on_signal) for number in SIGNALS}
        _listening.append(stop)
        try:
            yield stop
        finally:
            _listening.clear()
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


def parse_duration(text: str, key: str) -> float:
    """Seconds, from Slurm's spellings (a bare number is minutes) or from 90s, 5m, 1h30m, 2d."""
    text, unit = text.strip().lower(), {"d": 86400, "h": 3600, "m": 60, "s": 1}
    if text in ("infinite", "unlimited", "0"):
        return math.inf
    seconds = 0.0
    if re.fullmatch(r"(\d+(\.\d+)?[dhms])+", text):
        seconds = sum(float(n) * unit[u] for n, u in re.findall(r"([\d.]+)([dhms])", text))
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        parts = match[2].split(":")
        units = "hms" if match[1] or len(parts) == 3 else "ms"
        seconds = float(match[1] or 0) * unit["d"]
        seconds += sum(float(n) * unit[u] for n, u in zip(parts, units, strict=False))
    if seconds <= 0:
        raise InputError(
            f"{key}: {text!r} is no duration; write 90s, 5m, 2h, or as Slurm does: "
            "minutes, mm:ss, hh:mm:ss or days-hh:mm:ss"
        )
    return seconds


def format_duration(seconds: float) -> str:
    for unit, length, up_to in (("s", 1, 120), ("min", 60, 7200), ("h", 3600, 172800)):
        if seconds < up_to:
            return f"{seconds / length:.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{seconds / 86400:,.1f} days"
