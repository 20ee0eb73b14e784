"""The firmware under this interpreter."""

import io
import traceback

from patchecg import BoardError
from patchecg_sim._loader import Firmware


class _KeptFile(io.BytesIO):
    def close(self) -> None:
        """Stay readable after the script is done."""


def run(source: str, data: bytes, check_overflow: bool) -> bytes:
    files = {"input.bin": io.BytesIO(data), "output.bin": _KeptFile()}
    try:
        Firmware(builtins={"open": lambda name, mode: files[name]}, check_overflow=check_overflow).run(source)
    except Exception as error:
        raise BoardError(f"The script failed under CPython:\n{traceback.format_exc()}") from error
    return files["output.bin"].getvalue()
