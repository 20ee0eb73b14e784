"""Record, read, clean and write ECG recordings. The names in ``__all__`` are the whole public API."""

from typing import TYPE_CHECKING

from patchecg._errors import BoardError, InputError, OutputError, PatchecgError, PatchecgWarning
from patchecg._lazy import lazy_exports
from patchecg_device import __version__

if TYPE_CHECKING:
    from patchecg._board.board import Board, connect
    from patchecg._chain.batch import clean_file, clean_files
    from patchecg._chain.clean import clean
    from patchecg._dsp.ar.heartbeat import remove_heartbeat
    from patchecg._dsp.ar.repair import ar_interpolate
    from patchecg._dsp.baseline.wander import remove_baseline
    from patchecg._dsp.beats.detect import detect_beats
    from patchecg._dsp.emd.denoise import emd_denoise
    from patchecg._dsp.emd.sift import emd_decompose
    from patchecg._dsp.ica.separate import ica_separate
    from patchecg._dsp.mains import remove_mains
    from patchecg._dsp.quality import signal_quality
    from patchecg._files.output import check_output
    from patchecg._files.read import read
    from patchecg._files.write import write, write_beats
    from patchecg._firmware import compile_firmware
    from patchecg._flash.flash import flash
    from patchecg._parts import Channel, Correction, Event, Span
    from patchecg._recording import Recording
    from patchecg._report.page import report
    from patchecg._report.plot import plot
    from patchecg._results.hrv import Hrv, hrv, write_hrv
    from patchecg._results.rhythm import Rhythm, rhythm
    from patchecg._results.waves import Waves, waves, write_waves
    from patchecg._view.review import review
    from patchecg._view.view import view
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "Board": "_board.board",
            "Channel": "_recording",
            "Correction": "_recording",
            "Event": "_recording",
            "Hrv": "_results.hrv",
            "Recording": "_recording",
            "Rhythm": "_results.rhythm",
            "Span": "_recording",
            "Waves": "_results.waves",
            "ar_interpolate": "_dsp.ar.repair",
            "check_output": "_files.output",
            "clean": "_chain.clean",
            "clean_file": "_chain.batch",
            "clean_files": "_chain.batch",
            "compile_firmware": "_firmware",
            "connect": "_board.board",
            "detect_beats": "_dsp.beats.detect",
            "emd_decompose": "_dsp.emd.sift",
            "emd_denoise": "_dsp.emd.denoise",
            "flash": "_flash.flash",
            "hrv": "_results.hrv",
            "ica_separate": "_dsp.ica.separate",
            "plot": "_report.plot",
            "read": "_files.read",
            "remove_baseline": "_dsp.baseline.wander",
            "remove_heartbeat": "_dsp.ar.heartbeat",
            "remove_mains": "_dsp.mains",
            "report": "_report.page",
            "review": "_view.review",
            "rhythm": "_results.rhythm",
            "signal_quality": "_dsp.quality",
            "view": "_view.view",
            "waves": "_results.waves",
            "write": "_files.write",
            "write_beats": "_files.write",
            "write_hrv": "_results.hrv",
            "write_waves": "_results.waves",
        },
    )

__all__ = [
    "Board",
    "BoardError",
    "Channel",
    "Correction",
    "Event",
    "Hrv",
    "InputError",
    "OutputError",
    "PatchecgError",
    "PatchecgWarning",
    "Recording",
    "Rhythm",
    "Span",
    "Waves",
    "__version__",
    "ar_interpolate",
    "check_output",
    "clean",
    "clean_file",
    "clean_files",
    "compile_firmware",
    "connect",
    "detect_beats",
    "emd_decompose",
    "emd_denoise",
    "flash",
    "hrv",
    "ica_separate",
    "plot",
    "read",
    "remove_baseline",
    "remove_heartbeat",
    "remove_mains",
    "report",
    "review",
    "rhythm",
    "signal_quality",
    "view",
    "waves",
    "write",
    "write_beats",
    "write_hrv",
    "write_waves",
]


def __dir__() -> list[str]:
    return __all__
