"""A DS3231 real-time clock on I2C. It holds the wearer's local time, for the years 2000 to 2099."""

from machine import Pin, SoftI2C
from micropython import const

_ADDRESS = const(0x68)
_TIME = const(0x00)  # second, minute, hour, weekday, day, month and year, in BCD
_CONTROL = const(0x0E)
_STATUS = const(0x0F)
_RUN_ON_BATTERY = const(0x1C)  # the control register as at power-on
_STOPPED = const(0x80)  # the oscillator has stopped since the time was set
_TWELVE_HOURS = const(0x40)
_AFTERNOON = const(0x20)
_DAYS_TO_2000 = const(10957)
_DAY_S = const(86400)
_CLOSE_MS = const(1500)
_MISSING = "No DS3231 answers. Check its power, and that SDA and SCL are not swapped."
_UNSET = "The DS3231 has lost the time. Any patchecg command sets it; if it happens again, change its cell."


def _month_days(year: int) -> tuple:
    return 31, 28 if year % 4 else 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31


def _number(bcd: int) -> int:
    return (bcd >> 4) * 10 + (bcd & 15)


def _to_seconds(data: bytes) -> int:
    """Return the seconds from 1970 that the time registers show."""
    second, minute, hour, _, day, month, year = (_number(bcd) for bcd in data)
    if data[2] & _TWELVE_HOURS:  # as another program may have left it
        hour = _number(data[2] & 0x1F) % 12 + (12 if data[2] & _AFTERNOON else 0)
    month = _number(data[5] & 0x1F)
    days = _DAYS_TO_2000 + 365 * year + (year + 3) // 4 + sum(_month_days(year)[: month - 1]) + day - 1
    return days * _DAY_S + 3600 * hour + 60 * minute + second


def _to_registers(seconds: int) -> bytes:
    days, second = divmod(seconds, _DAY_S)
    weekday, day = (days + 3) % 7 + 1, days - _DAYS_TO_2000
    year = month = 0
    while day >= _month_days(year)[month]:
        day -= _month_days(year)[month]
        year, month = year + (month + 1) // 12, (month + 1) % 12
    numbers = second % 60, second // 60 % 60, second // 3600, weekday, day + 1, month + 1, year
    return bytes([number // 10 << 4 | number % 10 for number in numbers])


class Ds3231:
    """What is wrong with the clock is kept in ``faults["rtc"]``."""

    def __init__(self, pins: dict, faults: dict) -> None:
        self._bus = SoftI2C(scl=Pin(pins["scl"]), sda=Pin(pins["sda"]), freq=100_000)
        self._faults = faults

    def read(self) -> "int | None":
        """Return the milliseconds from 1970, to within half a second, or None if the clock cannot tell."""
        try:
            data = self._bus.readfrom_mem(_ADDRESS, _TIME, _STATUS + 1)
        except OSError:
            self._faults["rtc"] = _MISSING
            return None
        if data[_STATUS] & _STOPPED or not data[4]:  # there is no day 0, but a bus that is held low reads so
            self._faults["rtc"] = _UNSET
            return None
        self._faults.pop("rtc", None)
        return 1000 * _to_seconds(data[:7]) + 500

    def set(self, date_ms: int) -> None:
        """Correct the clock if it is wrong. A date that it cannot hold is ignored."""
        shown_ms, seconds = self.read(), (date_ms + 500) // 1000
        right = shown_ms is not None and abs(shown_ms - date_ms) <= _CLOSE_MS
        if not right and 0 <= seconds // _DAY_S - _DAYS_TO_2000 < 36525:
            try:
                self._bus.writeto_mem(_ADDRESS, _TIME, _to_registers(seconds))
                self._bus.writeto_mem(_ADDRESS, _CONTROL, bytes((_RUN_ON_BATTERY, 0)))
            except OSError:
                pass  # the read that follows names the fault
            self.read()
