"""Reading a recording from a table in a text file."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from patchecg._checks import LEAST_ECG_HZ, Indices, Mask, Signal
from patchecg._errors import InputError
from patchecg._files import limits, packets, rr_list
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.names import role_named
from patchecg._files.text.notes import Note
from patchecg._files.text.own import read_own_csv
from patchecg._files.text.plan import Plan, name_signals, plan_table
from patchecg._files.text.preamble import personal_lines
from patchecg._files.text.table import Table, read_table
from patchecg._files.text.timeline import Timeline, find_timeline
from patchecg._files.text.vendors import apply_vendor
from patchecg._parts import Event, Span, spans_of
from patchecg._units import COUNTS, known_unit
from patchecg._wording import plural

_TORN_RATIO = 8  # a number that has lost or gained a digit is at least so many times off


def read_text(path: Path, head: bytes, fs: float | None, channel: str | None) -> Contents | None:
    """Return None if the file holds no table of numbers."""
    if head.lstrip(b"\xef\xbb\xbf \r\n").lower().startswith(b"[params]"):
        raise rr_list.read_hrm(path.read_text(encoding="latin-1"))
    if table := packets.read_json(path, head, channel):
        return table_contents(table, fs, None)
    with path.open("rb") as file:
        table = read_table(file, channel)
        if table is None or not len(table.lead_off):
            return None
        return read_own_csv(table, file) or table_contents(table, fs, channel, file)


def table_contents(table: Table, fs: float | None, channel: str | None, file: BinaryIO | None = None) -> Contents:
    """Tell the signals of anybody's table from its times and counters, and lay them out in time."""
    if fs is None and channel is None:
        rr_list.check_not_intervals(table)
    plan = plan_table(table, channel)
    if file and (unrolled := packets.unrolled(table, plan, file)):
        return table_contents(unrolled, fs, None)
    apply_vendor(table, plan)
    name_signals(plan, table, channel)
    _check_not_heart_rate(plan, channel)
    warnings = table.warnings
    if table.blank_line and not plan.times and not plan.counter:
        warnings.append(f"The blank lines from line {table.blank_line} are skipped; write NaN for missing samples.")
    for column in plan.signals:
        if known_unit(column.heading.unit or COUNTS) == COUNTS and (torn := _blank_torn(column.values)):
            warnings.append(
                f"{plural(torn, 'value')} of {column.heading.name!r} with digits lost or added: marked missing."
            )
    lead_off, off_before = _drop_untimed_lead_off(table, plan)
    timeline = find_timeline(plan, fs, warnings)
    table.columns.clear()
    plan.times.clear()
    contents = _lay_out(plan, timeline, lead_off, off_before, warnings)
    contents.events = _events(table.notes, timeline)
    if personal := personal_lines(table.preamble.lines):
        contents.header["patient"] = personal
    return contents


def _check_not_heart_rate(plan: Plan, channel: str | None) -> None:
    if channel is None and all(role_named(column.heading.name) == "other" for column in plan.signals):
        names = ", ".join(repr(column.heading.text) for column in plan.signals)
        raise InputError(
            f"It holds {names}, not an ECG. Export the ECG waveform, sampled at {LEAST_ECG_HZ:g} Hz or more, "
            "or name the ECG's column with `channel`."
        )


def _blank_torn(values: Signal) -> int:
    """Blank each lone count that a torn serial line has made many times smaller or larger than its neighbours."""
    if len(values) < 20 or np.fmin.reduce(values) < 0 or np.any(values[:10_000] % 1 > 0):
        return 0
    with np.errstate(invalid="ignore"):
        leaps = np.flatnonzero((values[1:] > _TORN_RATIO * values[:-1]) | (values[:-1] > _TORN_RATIO * values[1:]))
    rows = np.union1d(leaps, leaps + 1)
    last = len(values) - 1
    before, after = values[np.where(rows > 0, rows - 1, 2)], values[np.where(rows < last, rows + 1, last - 2)]
    low, high = np.minimum(before, after), np.maximum(before, after)
    stray = (values[rows] * _TORN_RATIO < low) | (values[rows] > _TORN_RATIO * high)
    rows = rows[stray & (low >= 100) & (high < 1.5 * low)]
    if len(rows) > max(3, len(values) / 100):
        return 0
    values[rows] = np.nan
    return len(rows)


def _drop_untimed_lead_off(table: Table, plan: Plan) -> tuple[Mask, Indices]:
    """Between timed rows, the times say how long a lead was off, not the number of "!" lines.

    Returns which of the remaining rows have a lead off, and the rows that come after dropped ones.
    """
    if not plan.times or not table.lead_off.any():
        return table.lead_off, np.empty(0, np.int64)
    timed = np.logical_or.reduce([~np.isnan(column.values) for column in plan.times])
    inside = np.logical_or.accumulate(timed) & np.logical_or.accumulate(timed[::-1])[::-1]
    kept = ~(table.lead_off & ~timed & inside)
    for column in {*plan.signals, *plan.times, *filter(None, [plan.counter])}:
        column.values = column.values[kept]
    rows = np.cumsum(kept) - 1
    table.notes = [Note(int(rows[note.first]), int(rows[note.last]), note.text) for note in table.notes]
    return table.lead_off[kept], np.flatnonzero(np.append(False, ~kept[:-1])[kept])


def _events(notes: list[Note], timeline: Timeline) -> list[Event]:
    """A note in one row marks a moment, and a note that several rows repeat lasts to the end of the last."""
    places = timeline.places(np.array([note[:2] for note in notes], np.int64).reshape(-1, 2))
    return [
        Event(first / timeline.fs, (last + 1 - first) / timeline.fs if last > first else 0.0, note.text)
        for (first, last), note in zip(places.tolist(), notes, strict=True)
    ]


def _lay_out(plan: Plan, timeline: Timeline, lead_off: Mask, off_before: Indices, warnings: list[str]) -> Contents:
    """Spread the rows out round the gaps, and mark what is missing."""
    fs, total = timeline.fs, len(lead_off) + timeline.lost.sum()
    limits.check_seconds(total / fs)
    limits.check_gaps(len(lead_off) * len(plan.signals), total * len(plan.signals))
    lost = timeline.lost.astype(np.int64)
    stretches = np.diff(timeline.rows, prepend=0, append=len(lead_off))
    lengths = np.column_stack([stretches, np.append(lost, 0)]).ravel()
    present = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
    gap_is_off = np.append(np.isin(timeline.rows, off_before), False)
    off = np.repeat(np.column_stack([np.zeros_like(gap_is_off), gap_is_off]).ravel(), lengths)
    off[present] = lead_off
    tracks, nothing = [], ~off
    for column in plan.signals:
        if len(lost):
            samples = np.full(len(present), np.nan)
            samples[present] = column.values
            column.values = samples
        nothing &= np.isnan(column.values)
        aliases = (column.heading.text, f"column {column.number}", str(column.number))
        tracks.append(FileTrack(column.heading.name, column.values, fs, column.heading.unit, aliases=aliases))
    spans = spans_of(off, fs, "lead off") + spans_of(nothing, fs, "gap")
    restarts = timeline.places(timeline.restarts - 1) + 1  # each comes before any gap at the same row
    spans += [Span(place / fs, (place + 1) / fs, "gap") for place in restarts.tolist()]
    if len(lost) and (seconds := int((~present & ~off).sum()) / fs):
        gaps = plural(int((~gap_is_off[:-1]).sum()), "gap")
        warnings.append(f"Samples are missing in {gaps}, {seconds:.3g} s in all; later samples keep their true time.")
    return Contents(tracks, spans=spans, start=timeline.start, warnings=warnings)
