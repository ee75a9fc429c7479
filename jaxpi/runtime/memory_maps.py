"""Free compiled code before it uses up the memory maps that Linux allows a process.

Each new shape of table takes a few hundred, and XLA crashes when none is left.
"""

import gc
import math
import time
from dataclasses import dataclass
from pathlib import Path

import jax

_CROWDED_SHARE = 0.8
# Counting takes up to 30 ms. Compiling for this long takes far less than the share that is left.
_SECONDS_BETWEEN_COUNTS = 10


@dataclass
class MemoryMaps:
    """`proc` is where Linux describes itself. `lasting` maps outlived the last clearing."""

    proc: Path = Path("/proc")
    counted_at: float = -math.inf
    lasting: int = 0

    def make_room(self) -> None:
        if time.monotonic() - self.counted_at < _SECONDS_BETWEEN_COUNTS:
            return
        self.counted_at = time.monotonic()
        try:
            limit, used = int((self.proc / "sys/vm/max_map_count").read_text()), self._used()
        except (OSError, ValueError):
            return
        # If most maps are not compiled code, clearing it again and again would free nothing.
        if used > self.lasting + _CROWDED_SHARE * (limit - self.lasting):
            jax.clear_caches()
            gc.collect()
            self.lasting = self._used()

    def _used(self) -> int:
        return (self.proc / "self/maps").read_bytes().count(b"\n")


MEMORY_MAPS = MemoryMaps()
