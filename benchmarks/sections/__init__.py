"""The benchmark's sections. Each takes `Settings` and returns Markdown."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    scale: float
    repeats: int

    def size(self, full: int) -> int:
        return max(1000, round(full * self.scale))
