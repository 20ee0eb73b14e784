"""The one settings file on the board. The host runs the same checks before it writes that file."""

import json

from patchecg_device.drivers.check import RESERVED, check

PATH = "/patchecg.json"
ROLES = ("ecg", "reference", "eeg", "eog")
MOST_CHANNELS = 3
LEAST_FS, MOST_FS = 125, 500

# The first of each is the default.
_CHOICES: dict = {
    "version": (1,),
    "mains": ("auto", 50, 60, "off"),
    "methods": ("default", "published"),
    "store": ("both", "clean", "raw", "events", "off"),
    "storage": ("flash", "sd"),
    "watchdog": (True, False),
    "button": (False, True),
    "rtc": ("off", "ds3231"),
}


def validate(given: dict, chip: str = "rp2040") -> dict:
    """Return every setting, with defaults for those not given, or raise ValueError that says what to change."""
    if not isinstance(given, dict):
        raise ValueError('The settings must be a JSON object, such as {"fs": 250}.')
    settings: dict = {"fs": 250, "roles": ["ecg"], "gain": None, "step_nv": None, "low_battery_mv": None, "pins": {}}
    settings.update(frontend="ad8232", wear_hours=48, app=None)
    for key, choices in _CHOICES.items():
        settings[key] = value = given.get(key, choices[0])
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise ValueError("%s must be %s, not %r." % (key, " or ".join(map(json.dumps, choices)), value))
    for key in given:
        if key not in settings:
            raise ValueError("There is no setting %r; the settings are %s." % (key, ", ".join(sorted(settings))))
    settings.update(given)
    fs, roles = settings["fs"], settings["roles"]
    if type(fs) is not int or not LEAST_FS <= fs <= MOST_FS:
        raise ValueError("fs must be a whole number from %d to %d, not %r." % (LEAST_FS, MOST_FS, fs))
    if not valid_roles(roles):
        raise ValueError("roles must list one to three of %s, with ecg first." % ", ".join(ROLES))
    hours = settings["wear_hours"]
    if type(hours) is not int or not 1 <= hours <= 336:
        raise ValueError("wear_hours must be a whole number from 1 to 336, not %r." % hours)
    if settings["app"] is not None and not isinstance(settings["app"], str):
        raise ValueError("app must be the name of the app's file, or null.")
    check(settings, chip)
    return settings


def valid_roles(roles: object) -> bool:
    return (
        isinstance(roles, (list, tuple))
        and 1 <= len(roles) <= MOST_CHANNELS
        and roles[0] == "ecg"
        and all(role in ROLES for role in roles)
    )


def load(chip: str) -> dict:
    """Return the board's settings; the defaults if it has no settings file."""
    try:
        with open(PATH, "rb") as file:
            text = file.read()
    except OSError as error:
        if error.args[0] != 2:  # no such file
            raise
        text = b"{}"
    try:
        given = json.loads(text)
    except ValueError:
        raise ValueError(PATH + " is not valid JSON. Run 'patchecg flash' to write it again.")  # noqa: B904
    pins = given.get("pins") if isinstance(given, dict) else None
    if isinstance(pins, dict) and pins.get("led") in RESERVED.get(chip, ()):
        pins["led"] = None  # 0.1.0 accepted such a pin, and the board can record without its LED
    return validate(given, chip)
