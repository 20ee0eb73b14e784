"""The settings to store: those that the board has, changed by those that the user gave."""

import json
from collections.abc import Mapping
from typing import Any

from patchecg._errors import InputError
from patchecg_device import settings

# A gain that suits one front end would silently rescale the other's millivolts.
_OF_THE_FRONT_END = ("gain", "step_nv")


def merge(stored: bytes | None, changes: Mapping[str, Any], chip: str) -> tuple[bytes, dict[str, Any]]:
    """Return the new settings file, and all the settings that it gives. A key "pins.NAME" changes one pin."""
    try:
        old = json.loads(stored or b"{}")
    except (ValueError, RecursionError):
        old = None
    if not isinstance(old, dict) or not isinstance(old.get("pins", {}), dict):
        raise InputError(f"The board's {settings.PATH} is damaged. Use `defaults` to start again from the defaults.")
    new = dict(old)
    if "frontend" in changes and changes["frontend"] != old.get("frontend", settings.validate({})["frontend"]):
        new = {key: value for key, value in old.items() if key not in _OF_THE_FRONT_END}
    for key, value in changes.items():
        if key.startswith("pins.") and isinstance(new.get("pins", {}), dict):
            new["pins"] = {**new.get("pins", {}), key.removeprefix("pins."): value}
        else:
            new[key] = value
    try:
        full = settings.validate(new, chip)
    except ValueError as error:
        kept = sorted(set(new) - set(changes))
        hint = (
            f" The board's stored {', '.join(kept)} still apply; `defaults` drops them." if set(kept) & set(old) else ""
        )
        raise InputError(f"{error}{hint}") from error
    if stored and new == old:
        return stored, full
    return json.dumps({"version": full["version"], **new}, indent=1).encode() + b"\n", full
