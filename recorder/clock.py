"""Time on a box whose wall clock may step, or wake from a power cut at any hour."""

import time
from functools import cache
from pathlib import Path

from msgspec import Struct

_SIGNS_OF_A_GOOD_CLOCK = (Path("/run/systemd/timesync/synchronized"), Path("/sys/class/rtc/rtc0"))


class Moment(Struct, frozen=True):
    boot: str
    uptime_s: float
    unix_s: float
    trusted: bool
    """Whether the wall clock was set from the network, or has a battery."""

    def since(self, earlier: "Moment") -> tuple[float, bool]:
        """The seconds that have passed at the least, and whether that is all of them."""
        if self.boot == earlier.boot and self.uptime_s >= earlier.uptime_s:
            return self.uptime_s - earlier.uptime_s, True
        by_wall_s = self.unix_s - earlier.unix_s
        if self.trusted and earlier.trusted and by_wall_s >= self.uptime_s:
            return by_wall_s, True
        return self.uptime_s, False


@cache
def _boot() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


def now() -> Moment:
    trusted = any(sign.exists() for sign in _SIGNS_OF_A_GOOD_CLOCK)
    return Moment(_boot(), time.clock_gettime(time.CLOCK_BOOTTIME), time.time(), trusted)


def elapsed(seconds: float) -> str:
    """As 16:00, or 8:00:00."""
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes > 59 else f"{minutes}:{rest:02}"
    )
