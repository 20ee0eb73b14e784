"""The options of the cleaning chain, for the commands that run it."""

import argparse
from typing import Any

# For the help only: ``patchecg.clean`` checks the names, and a test holds that these are the same.
OPTIONAL_STEPS = ("repair", "mains", "ica", "baseline", "emd", "smoothing", "heartbeat")
PUBLISHED_STEPS = ("emd", "heartbeat")
_MAINS = {"auto": "auto", "50": 50, "60": 60, "off": None}


def add_cleaning_options(parser: argparse.ArgumentParser) -> None:
    """Add --use-beats, --mains, --skip and --published; ``cleaning_options`` reads them."""
    parser.add_argument(
        "--use-beats", metavar="FILE", help="take the beats from an edited table or a WFDB annotation file"
    )
    group = parser.add_argument_group("steps (by default, each one that suits the channels)")
    group.add_argument("--mains", choices=_MAINS, default="auto", help="the mains frequency in Hz (default: auto)")
    for flag, job, names in (
        ("--skip", "leave out", OPTIONAL_STEPS),
        ("--published", "run as their papers give them", PUBLISHED_STEPS),
    ):
        group.add_argument(
            flag,
            action="extend",
            type=lambda text: [name.strip() for name in text.lower().split(",")],
            default=[],
            metavar="STEP,...",
            help=f"steps to {job}: {', '.join(names)}",
        )


def cleaning_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of ``patchecg.clean``."""
    return {"mains_hz": _MAINS[args.mains], "skip": args.skip, "published": args.published, "use_beats": args.use_beats}
