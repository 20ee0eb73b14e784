"""What each column of a table is for."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.ecg_score import is_dead
from patchecg._files.names import role_named, words
from patchecg._files.text.clock import counter_step, keeps_rising, wavers
from patchecg._files.text.headings import Heading
from patchecg._files.text.table import Column, Table
from patchecg._units import known_unit


@dataclass
class Plan:
    """The general reading of a table, which a vendor's layer may then correct."""

    signals: list[Column] = field(default_factory=list)
    times: list[Column] = field(default_factory=list)
    counter: Column | None = None
    modulus: int | None = None  # where the counter wraps, if that is known
    rates: tuple[float, ...] = ()  # as the file states them
    trust_rate: bool = False  # over the times
    start: datetime | None = None


def plan_table(table: Table, channel: str | None) -> Plan:
    plan = Plan(rates=table.preamble.rates, start=table.preamble.start)
    _pass_row_names(table)
    alone = sum(not column.is_clock for column in table.columns) == 1
    named_times = [column for column in table.columns if column.heading.is_time and not wavers(column.values)]
    for column in table.columns:
        heading = column.heading
        # A role is weak evidence: what passes for headings may be a banner, such as "ECG ready".
        known = known_unit(heading.unit) or (named_times and column not in named_times and role_named(heading.name))
        if column.is_clock or (column in named_times and heading.unit_s):
            plan.times.append(column)
        elif (alone and column not in named_times) or _is_wanted(column, channel):
            plan.signals.append(column)
        elif (not known or heading.is_counter) and not heading.unit_s and _counts(column):
            plan.counter = plan.counter or column
        elif column in named_times or (not known and keeps_rising(column.values)):
            plan.times.append(column)
        else:
            plan.signals.append(column)
    if not plan.signals:
        raise InputError("It has times but no samples beside them. Export the ECG waveform as well.")
    return plan


def name_signals(plan: Plan, table: Table, channel: str | None) -> None:
    """Leave out the columns that are no signals, and give the others a name and any unit that the file states."""
    limits.check_channels(sum(not np.isnan(column.values).all() for column in plan.signals))
    wanted = [
        column
        for column in plan.signals
        if _is_wanted(column, channel)
        or role_named(column.heading.name) not in (None, "other")
        or (not is_dead(column.values) and np.isnan(column.values[~table.lead_off]).mean() < 0.9)
        or (known_unit(column.heading.unit) and not np.isnan(column.values).all())
    ]
    plan.signals = wanted or plan.signals[:1]
    for column in plan.signals:
        heading, role = column.heading, role_named(column.heading.name)
        name = heading.name
        if len(plan.signals) == 1 and not _is_wanted(column, channel) and not _is_channel_name(name):
            name = "ECG"
        unit = heading.unit or (table.preamble.unit if role not in ("other", "reference") else "")
        column.values = np.require(column.values, requirements="W")
        column.heading = replace(heading, name=name or f"column {column.number}", unit=unit)


def _pass_row_names(table: Table) -> None:
    """R numbers the rows in a first column that has no heading, so the headings belong one column further on."""
    first, headings = table.columns[0], table.preamble.headings
    one_short = 1 < len(headings) == len(table.columns) - 1 == table.columns[-1].number - 1
    if one_short and not (headings[0].is_counter or headings[0].unit) and first.values[:3].tolist() == [1, 2, 3]:
        for column, heading in zip(table.columns, (Heading(), *headings), strict=True):
            column.heading = heading


def _is_channel_name(name: str) -> bool:
    """A line above a lone column may as well be a banner or somebody's name, which must not reach an output."""
    parts, role = words(name).split(), role_named(name)
    if role == "ecg":
        return all(role_named(part) == "ecg" or part.isdigit() for part in parts)
    return role is not None and len(parts) <= 3


def _is_wanted(column: Column, channel: str | None) -> bool:
    names = (column.heading.text, column.heading.name, f"column {column.number}")
    return bool(channel) and words(channel or "") in map(words, names)


def _counts(column: Column) -> bool:
    """Whether a column numbers the samples. Unless its name says so it must hardly skip, or it is a clock."""
    step = counter_step(column.values)
    if step is None or (column.heading.is_counter and column.heading.text):
        return step is not None
    steps = np.diff(column.values[:200_000])
    return bool(np.mean(steps < 0) > 0.003 or (step == 1 and np.mean((steps == 0) | (steps == 2)) < 0.002))
