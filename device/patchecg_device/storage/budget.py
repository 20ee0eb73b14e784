"""Shares out the room in events mode: first to the beats of the whole wearing time, then to each cause's strips."""

from micropython import const

from patchecg_device.blocks.format import BUTTON_NOTE
from patchecg_device.storage.triggers import (
    DIFFERENT_RUN,
    FAST,
    IRREGULAR,
    LONG_PAUSE,
    NEW_SHAPE,
    PAUSE,
    ROUTINE,
    SLOW,
    UNCLEAR,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from patchecg_device.clock import Uptime

LISTING = "listing"  # the share for the notes of events that get no strip
_PLANNED_S_PER_H = const(3750)  # 50 hours for 48
_BEAT_BYTES_PER_H = const(9000)  # an uneven 110 bpm, with its flags and headers
_ALL_BYTES_PER_S = const(1000)  # more than unbroken strips take, so a card is planned for longer
_STRIP_BYTES = const(8192)
_LEAST_MEASURED_S = const(21_600)  # so that one noisy hour is not taken for the rule
# Each cause's part of the strips' room, in per cent. A quarter of it is there at once; the rest comes bit by bit.
_SHARES = {
    PAUSE: 9,
    LONG_PAUSE: 14,
    FAST: 11,
    SLOW: 5,
    IRREGULAR: 8,
    NEW_SHAPE: 5,
    DIFFERENT_RUN: 14,
    UNCLEAR: 4,
    ROUTINE: 10,
    LISTING: 5,
}
_BUTTON_LEAVES = const(30)  # per cent; the button has no share, and may take all but this from the other causes


class Budget:
    """A token bucket of bytes for each cause. When the plan's time is up, the room that is left gets a new one."""

    def __init__(self, clock: "Uptime", free_bytes: "Callable", wear_hours: int) -> None:
        self._plan_s = wear_hours * _PLANNED_S_PER_H
        self._clock = clock
        self._free_bytes = free_bytes
        self._planned = False

    def plan(self) -> None:
        """Share out the room that is free now. Where it is scarce, the strips still get a third."""
        room = self._room = max(self._free_bytes(), 1)
        self._seconds = max(min(self._plan_s, room * 2400 // _BEAT_BYTES_PER_H), room // _ALL_BYTES_PER_S, 1)
        self._strip_room = max(room - self._seconds * _BEAT_BYTES_PER_H // 3600, 0)
        self._began_s = self._clock.seconds
        self._spent = 0
        self._buckets = {cause: [self._strip_room * share // 400, self._began_s] for cause, share in _SHARES.items()}
        self._worst: dict = {}  # the severity of each cause's worst strip so far
        self._planned = True

    def allows(self, cause: str, severity: int = 0) -> bool:
        """Return whether a strip may begin. Its cost is known only later, so a bucket can go into debt.

        A cause whose bucket is empty still gets a strip that is an eighth worse than its worst so far, and any strip
        while all causes together have used under half of the room that they have had so far.
        """
        self._renew()
        now_s, free = self._clock.seconds, self._free_bytes()
        passed_s = now_s - self._began_s
        left_s = self._seconds - passed_s
        beat_bytes = self._room - free - self._spent
        reserve = max(_BEAT_BYTES_PER_H * left_s // 3600, beat_bytes * left_s // max(passed_s, _LEAST_MEASURED_S))
        spare = free - reserve - _STRIP_BYTES
        if cause == BUTTON_NOTE:
            return spare > self._strip_room * _BUTTON_LEAVES // 100 * left_s // self._seconds
        bucket, quarter = self._buckets[cause], self._strip_room * _SHARES[cause] // 400
        earned = 3 * quarter * (now_s - bucket[1]) // self._seconds
        if earned:
            bucket[:] = [min(bucket[0] + earned, quarter), now_s]
        worst = self._worst.get(cause, 0)
        unused = 8 * self._spent < self._strip_room + 3 * self._strip_room * passed_s // self._seconds
        allowed = spare > 0 and (bucket[0] > 0 or 8 * severity > 9 * worst or unused)
        if allowed and severity > worst:
            self._worst[cause] = severity
        return allowed

    def charge(self, cause: str, size: int) -> None:
        self._spent += size
        if cause != BUTTON_NOTE:
            self._buckets[cause][0] -= size

    def seconds_left(self) -> int:
        """Return how long the room lasts if every share is used."""
        self._renew()
        return max(
            self._free_bytes() * self._seconds // self._room, self._seconds + self._began_s - self._clock.seconds
        )

    def _renew(self) -> None:
        if not self._planned or self._clock.seconds - self._began_s >= self._seconds:
            self.plan()
