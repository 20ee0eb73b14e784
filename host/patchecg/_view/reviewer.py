"""What the review page can ask for: a recording as its edits leave it, more edits, and exports."""

import tempfile
import threading
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from patchecg._analysis.analyse import Judged, corrected, is_analysed, with_groups, with_listed_beats
from patchecg._analysis.corrections import SAME_BEAT_S, labelled_kind
from patchecg._chain.request import Request
from patchecg._chain.sentences import after_corrections
from patchecg._errors import InputError, OutputError
from patchecg._files.beat_list import read_beat_list
from patchecg._files.corrections import SUFFIX, CorrectionsFile
from patchecg._files.output import check_output
from patchecg._files.write import write, write_beats
from patchecg._parts import BEAT_KINDS, Correction
from patchecg._recording import Recording, seconds_of
from patchecg._runs import nearest
from patchecg._view.scenes import Scenes
from patchecg._view.server import Download, Query
from patchecg._warnings import collect_warnings, warn

_SNAP_S = 0.04  # an added beat goes to the largest deflection so near the click


class Reviewer:
    """Answers one request at a time. The corrections file is the only state, so any number of tabs agree."""

    page, command = "review.html", "patchecg review"

    def __init__(self, path: Path, request: Request) -> None:
        whole = request.open(path)
        self.opens_at_s = seconds_of(whole, request.start, None)[0]
        self._name, self._file = path.name, CorrectionsFile(path, whole)
        listed = read_beat_list(request.use_beats, whole.fs) if request.use_beats else None
        request.start, request.use_beats = 0, None
        self._base = with_groups(request.finish(None, whole, is_analysed(whole)).recording)
        self._lock, self._verdicts, self._version = threading.Lock(), dict[int, Judged](), 0
        self._problem = None
        try:
            check_output(self._file.path, force=True, suffixes=(SUFFIX,))
        except OutputError:
            self._problem = (
                f"Edits cannot be saved, as {self._file.path} cannot be written. "
                "To correct this recording, copy it to a folder of your own."
            )
            warn(self._problem)
        self._update()
        if listed:
            shown = self._scenes.recording
            if edit := with_listed_beats(shown, listed).corrections[len(shown.corrections) :]:
                self._file.add(list(edit))
                self._update()

    def answer(self, method: str, path: str, query: Query, body: Any) -> object:
        with self._lock:
            if self._file.refresh():
                self._update()
            if (method, path) == ("POST", "/edit"):
                self._file.add(self._edit(body))
                self._update()
                return self._state()
            if (method, path) == ("GET", "/state"):
                return self._state()
            scenes = self._scenes
        if (method, path) == ("POST", "/export"):
            return self._export(scenes.recording, body)
        return scenes.answer(path, query) if method == "GET" else None

    @cached_property
    def _scenes(self) -> Scenes:
        return Scenes(corrected(self._base, self._file.corrections, self._verdicts))

    def _update(self) -> None:
        """Forget the last state, which frees its memory before the next is worked out."""
        vars(self).pop("_scenes", None)
        self._version += 1

    def _state(self) -> dict[str, Any]:
        edits = {"undo": len(self._file.done), "redo": len(self._file.undone), "file": self._file.path.name}
        return {"name": self._name, "version": self._version, "problem": self._problem, **edits}

    def _edit(self, wish: dict[str, Any]) -> list[Correction] | str:
        """Turn what the page asks for into corrections."""
        recording, action = self._scenes.recording, wish["action"]
        if action in ("undo", "redo"):
            return str(action)
        if "group" in wish and action in ("delete", *BEAT_KINDS):
            return [Correction(action, tuple(recording.beat_times_s[recording.beat_groups == wish["group"]]))]
        times_s = np.clip(np.array(wish["times_s"], float), 0, recording.seconds)
        if action == "add":
            times_s = np.array([_snapped_s(recording, times_s[0])])
        if action in ("delete", "move", *BEAT_KINDS) and nearest(times_s, recording.beat_times_s, SAME_BEAT_S)[0] < 0:
            raise InputError("That beat is gone. It may have been deleted in another tab.")
        if action != "move":
            return [Correction(action, tuple(times_s), wish.get("text", ""))]
        kind = labelled_kind(recording, times_s[0])
        moved = [Correction("delete", (times_s[0],)), Correction("add", (times_s[1],))]
        return [*moved, Correction(kind, (times_s[1],))] if kind else moved

    def _export(self, recording: Recording, wish: dict[str, Any]) -> Download:
        from patchecg._report.page import write_report
        from patchecg._results.hrv import hrv, write_hrv
        from patchecg._results.rhythm import rhythm_of
        from patchecg._results.waves import waves_of

        recording = after_corrections(recording) if self._file.done else recording
        person = str(wish.get("name", "")), str(wish.get("note", ""))
        writers: dict[str, Callable[[Path], None]] = {
            "corrected.edf": lambda path: write(recording, path),
            "beats.csv": lambda path: write_beats(recording, path),
            "episodes.csv": lambda path: rhythm_of(recording).write_episodes(path),
            "hours.csv": lambda path: rhythm_of(recording).write_hours(path),
            "hrv.csv": lambda path: write_hrv([result := hrv(recording), *result.windows], path),
            "waves.csv": lambda path: waves_of(recording).write_beats(path),
            "report.html": lambda path: write_report(recording, path, self._name, person),
        }
        folder = tempfile.TemporaryDirectory(prefix="patchecg-")
        path = Path(folder.name, wish["what"]) if wish["what"] in writers else Path()
        with collect_warnings():
            writers[wish["what"]](path)
        # Where the 16 bits of EDF+ are too few, there is a BDF+ beside it.
        path = path.with_suffix(".bdf") if path.with_suffix(".bdf").exists() else path
        return Download(path, f"{Path(self._name).stem}-{path.name}", folder.cleanup)


def _snapped_s(recording: Recording, at_s: float) -> float:
    centre, reach = min(round(at_s * recording.fs), len(recording.ecg) - 1), round(_SNAP_S * recording.fs)
    first = max(centre - reach, 0)
    near, wider = (
        recording.ecg[first : centre + reach + 1],
        recording.ecg[max(centre - 6 * reach, 0) : centre + 6 * reach],
    )
    if np.isnan(near).all():
        return centre / recording.fs
    return (first + int(np.nanargmax(np.abs(near - np.nanmedian(wider))))) / recording.fs
