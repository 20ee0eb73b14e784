"""An app for the board: a buzzer on GPIO 16 ticks at each beat while the heart rate is outside a zone.

patchecg flash --app examples/zone_buzzer.py
"""

from machine import Pin, Timer

LOWEST_BPM, HIGHEST_BPM = 50, 120
TICK_MS = 30

buzzer = Pin(16, Pin.OUT, value=0)
timer = Timer(-1)
intervals_ms: list = []
outside = False


def on_beat(time_ms: int, interval_ms: "int | None", different: bool) -> "str | None":
    """Judge the rate from the sure beats, which come 2.5 s late. A text that is returned is stored as an event."""
    global outside
    if interval_ms is None:
        intervals_ms.clear()
    else:
        intervals_ms[:] = intervals_ms[-4:] + [interval_ms]
    if len(intervals_ms) < 5:
        return None
    rate_bpm = 60_000 // sorted(intervals_ms)[2]
    was_outside, outside = outside, not LOWEST_BPM <= rate_bpm <= HIGHEST_BPM
    if outside == was_outside:
        return None
    return "%s the zone at %d bpm" % ("Left" if outside else "Back in", rate_bpm)


def on_quick_beat(time_ms: int) -> None:
    """Tick at once. A timer ends the tick, so that the call does not wait."""
    if outside:
        buzzer.on()
        timer.init(mode=Timer.ONE_SHOT, period=TICK_MS, callback=lambda _: buzzer.off())
