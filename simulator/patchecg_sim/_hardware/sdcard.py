"""An SD card in SPI mode, byte by byte, after the SD Association's simplified physical layer specification."""

import binascii
from collections.abc import Callable, Generator, Iterable

_BLOCK = 512
_WAKE_US = 50_000
_IDLE, _ILLEGAL, _BAD_CRC, _BAD_ADDRESS = 0x01, 0x04, 0x08, 0x20

_Talk = Generator[int, int, None]  # yields the next byte out, and is sent the byte that came in meanwhile


def _crc7(data: bytes) -> int:
    remainder = int.from_bytes(data) << 7
    while remainder.bit_length() > 7:
        remainder ^= 0x89 << remainder.bit_length() - 8
    return remainder


class SdCard:
    """``contents`` is a multiple of 512 KiB. ``kind`` is "sdhc" (addressed by block), "sdsc" or "v1" (by byte)."""

    def __init__(self, contents: bytearray, now_us: Callable[[], float]) -> None:
        self.contents = contents
        self.kind = "sdhc"
        self.busy_us = 2000  # after each write
        self.spoil_blocks = 0  # this many transfers get a flipped bit on the wire
        self._now_us = now_us
        self._selected = False
        self._clocks = 0
        self._awake_us: float | None = None
        self._in_spi_mode = self._ready = self._checks_crc = False
        self._busy_until_us = 0.0
        self._talk = self._serve()
        self._output = next(self._talk)

    def drive_select(self, level: int) -> None:
        self._selected = not level

    def exchange(self, byte: int, hz: float, mode: int) -> int:
        self._clocks += 8
        if not self._selected or self._clocks <= 74 or mode not in (0, 3) or hz > (25e6 if self._ready else 400e3):
            return 0xFF
        if self._now_us() < self._busy_until_us and self._output == 0xFF:
            return 0x00
        answer, self._output = self._output, self._talk.send(byte)
        return answer

    def _serve(self) -> _Talk:
        application = False
        while True:
            first = yield 0xFF
            if first >> 6 != 1:
                continue
            frame = bytes([first]) + (yield from self._take(5))
            index, argument = first & 0x3F, int.from_bytes(frame[1:5])
            if not self._in_spi_mode and index:
                continue
            yield 0xFF
            if (self._checks_crc or index in (0, 8)) and frame[5] != _crc7(frame[:5]) << 1 | 1:
                yield self._state | _BAD_CRC
            elif index in (9, 13, 16, 17, 24) and self._ready:
                yield from self._transfer(index, argument)
            else:
                yield from self._give(self._set_up(index, argument, application))
            application = index == 55

    @property
    def _state(self) -> int:
        return 0 if self._ready else _IDLE

    def _set_up(self, index: int, argument: int, application: bool) -> list[int]:
        high_capacity = self.kind == "sdhc"
        if index == 0:
            self._in_spi_mode, self._ready, self._checks_crc, self._awake_us = True, False, False, None
        elif index == 8 and self.kind != "v1":
            return [self._state, 0, 0, argument >> 8 & 0xF, argument & 0xFF]
        elif index == 41 and application:
            self._awake_us = self._awake_us or self._now_us() + _WAKE_US
            self._ready = self._now_us() >= self._awake_us and (not high_capacity or bool(argument >> 30 & 1))
        elif index == 58:
            return [self._state, self._ready * (0x80 | high_capacity << 6), 0xFF, 0x80, 0]
        elif index == 59:
            self._checks_crc = bool(argument & 1)
        elif index != 55:
            return [self._state | _ILLEGAL]
        return [self._state]

    def _transfer(self, index: int, argument: int) -> _Talk:
        start = argument * (_BLOCK if self.kind == "sdhc" else 1)
        if index == 9:
            yield from self._give_block(self._csd())
        elif index in (13, 16):
            yield from self._give([0, 0] if index == 13 else [0])
        elif start % _BLOCK or start >= len(self.contents):
            yield _BAD_ADDRESS
        elif index == 17:
            yield from self._give_block(bytes(self.contents[start : start + _BLOCK]))
        else:
            yield 0
            while (yield 0xFF) != 0xFE:
                pass
            packet = self._spoil((yield from self._take(_BLOCK + 2)))
            if self._checks_crc and binascii.crc_hqx(packet, 0):
                yield 0xEB
                return
            self.contents[start : start + _BLOCK] = packet[:_BLOCK]
            self._busy_until_us = self._now_us() + self.busy_us
            yield 0xE5

    def _csd(self) -> bytes:
        if self.kind == "sdhc":
            return (1 << 126 | 9 << 80 | len(self.contents) // (512 * 1024) - 1 << 48).to_bytes(16)
        return (9 << 80 | len(self.contents) // (256 * 1024) - 1 << 62 | 7 << 47).to_bytes(16)

    def _spoil(self, packet: bytes) -> bytes:
        if not self.spoil_blocks or len(packet) < _BLOCK:
            return packet
        self.spoil_blocks -= 1
        return bytes([packet[0] ^ 1]) + packet[1:]

    def _give_block(self, data: bytes) -> _Talk:
        yield from self._give(b"\x00\xff\xff\xfe" + self._spoil(data + binascii.crc_hqx(data, 0).to_bytes(2)))

    @staticmethod
    def _give(data: Iterable[int]) -> _Talk:
        for byte in data:  # noqa: UP028 (a plain iterator cannot be sent the incoming bytes)
            yield byte

    @staticmethod
    def _take(count: int) -> Generator[int, int, bytes]:
        data = bytearray()
        for _ in range(count):
            data.append((yield 0xFF))
        return bytes(data)


class NativeCard:
    """The ESP32's ``machine.SDCard``, whose protocol is part of MicroPython."""

    def __init__(self, contents: bytearray | None) -> None:
        self._contents = contents or bytearray()

    def readblocks(self, block: int, buffer: bytearray) -> None:
        buffer[:] = self._contents[self._span(block, buffer)]

    def writeblocks(self, block: int, buffer: bytearray) -> None:
        self._contents[self._span(block, buffer)] = buffer

    def ioctl(self, operation: int, _argument: int) -> int:
        return {4: len(self._contents) // _BLOCK, 5: _BLOCK}.get(operation, 0) if self._contents else -1

    def deinit(self) -> None:
        """There is no bus to free."""

    def _span(self, block: int, buffer: bytearray) -> slice:
        if block * _BLOCK + len(buffer) > len(self._contents):
            raise OSError(5)
        return slice(block * _BLOCK, block * _BLOCK + len(buffer))
