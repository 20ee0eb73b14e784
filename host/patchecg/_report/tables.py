"""The report's table by hour, and its episodes."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from patchecg._report.clock import duration
from patchecg._report.markup import long_table, percent, table, tag
from patchecg._report.study import Study

_MOST_OF_A_KIND = 10


def hour_section(study: Study) -> Iterator[Element]:
    head = ("From", "Usable", "Least", "Mean", "Most", "Beats", "Early", "Different", "Unsure", "Runs", "Pauses")
    rows = (
        (
            study.clock.moment(hour.start_s - study.offset_s),
            duration(hour.usable_s),
            *map(_rate, (hour.min_hr_bpm, hour.mean_hr_bpm, hour.max_hr_bpm)),
            *map(str, (hour.beats, hour.early_beats, hour.different_beats, hour.unsure_beats, hour.runs, hour.pauses)),
            "–" if hour.irregular_share is None else percent(hour.irregular_share),
        )
        for hour in study.rhythm.hours
    )
    yield tag("h2", "By hour")
    yield tag("p.note.lead", "Rates are in beats a minute (bpm). The least and the most are those of a whole minute.")
    yield long_table((*head, "Irregular"), rows)


def episode_section(study: Study) -> Iterator[Element]:
    yield tag("h2", "Episodes")
    if not study.episodes:
        yield tag("p", "There are no pauses, irregular stretches, or runs or patterns of odd beats.")
        return
    by_length = sorted(study.episodes, key=lambda episode: -episode.duration_s)
    kinds = {
        kind: [each for each in by_length if each.kind == kind] for kind in sorted({each.kind for each in by_length})
    }
    yield tag(
        "p.note.lead",
        "A couplet is two early or two different beats in a row, and a run is three or more. In bigeminy every second "
        "beat is one of those, and in trigeminy every third.",
    )
    if any(len(each) > _MOST_OF_A_KIND for each in kinds.values()):
        totals = (
            (kind.capitalize(), str(len(each)), duration(sum(one.duration_s for one in each)))
            for kind, each in kinds.items()
        )
        yield table(("Kind", "Count", "In all"), totals)
        yield tag(
            "p.note.lead", f"The longest {_MOST_OF_A_KIND} of each kind follow. 'patchecg rhythm' lists them all."
        )
    listed = sorted((one for each in kinds.values() for one in each[:_MOST_OF_A_KIND]), key=lambda one: one.start_s)
    rows = (
        (
            study.clock.moment(one.start_s),
            one.kind.capitalize(),
            duration(one.duration_s),
            str(one.beats or "–"),
            _rate(one.hr_bpm),
        )
        for one in listed
    )
    yield long_table(("Start", "Kind", "Length", "Beats", "Rate (bpm)"), rows)


def _rate(rate_bpm: float | None) -> str:
    return "–" if rate_bpm is None else f"{rate_bpm:.0f}"
