"""What one service takes on. It imports nothing slow, since `crowdship --help` shows them."""

from __future__ import annotations

from dataclasses import dataclass

ROUNDS_A_SECOND = 100_000  # about what a core makes
UPLOAD_SECONDS = 60  # for a whole body to arrive
MAX_EVENTS = 2_000  # in one list
MAX_DECISION_ROUNDS = 100_000
WAITING_FOR_DAYS = 128


@dataclass(frozen=True)
class ServiceLimits:
    workers: int  # solves at once
    queue: int = 16  # solves that may wait
    max_megabytes: int = 32
    max_requests: int = 10_000
    max_seconds: float = 300

    @property
    def max_bytes(self) -> int:
        return self.max_megabytes * 10**6

    @property
    def max_rounds(self) -> int:
        return round(self.max_seconds * ROUNDS_A_SECOND)
