"""``patchecg pull``: download a board's recordings, each as its original blocks and as EDF+."""

import argparse
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from patchecg import BoardError, InputError, OutputError
from patchecg_device.blocks.format import SUFFIX
from patchecg_tools.console import describe, progress, say, show, show_json, warn
from patchecg_tools.inputs import add_output_options
from patchecg_tools.ports import add_port_option, connect

if TYPE_CHECKING:
    from patchecg._link.link import Link
    from patchecg._link.stored import Stored


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder; run again to resume")
    parser.add_argument(
        "--erase", action="store_true", help="remove each recording from the board once its copy is verified on disk"
    )
    add_port_option(parser)
    add_output_options(parser)
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each recording")


def run(args: argparse.Namespace) -> int:
    from patchecg._link.stored import close_and_list

    folder = Path(args.output).expanduser()
    failed = pulled = 0
    with connect(args, worn_s=math.inf) as link:
        _prepare_folder(folder)
        for stored in close_and_list(link):
            try:
                pulled += _pull(link, stored, folder, args)
            except (InputError, _Refused) as error:
                warn(f"{stored.name}: {error}")
                failed += 1
    if not pulled and not failed:
        say("The board holds no recordings.")
    return 1 if failed else 0


class _Refused(Exception):
    """One recording cannot be copied; the others may be."""


def _prepare_folder(folder: Path) -> None:
    from patchecg._files.output import check_output, make_folder

    make_folder(folder)
    check_output(folder / f"recording{SUFFIX}", force=True, suffixes=(SUFFIX,))


def _pull(link: "Link", stored: "Stored", folder: Path, args: argparse.Namespace) -> bool:
    """Return whether the recording held anything. One that ended in its first seconds leaves no file."""
    from patchecg._blocks.decode import holds_samples

    blocks = folder / f"{stored.name}{SUFFIX}"
    fresh = _copy(link, stored, blocks, args.force)
    data = blocks.read_bytes()
    result = _convert(data, blocks, args.force) if holds_samples(data) else None
    if args.erase:
        link.ask("erase", stored.name)
    if result is None:
        blocks.unlink()
    elif args.json:
        show_json({"name": stored.name, "bytes": stored.size, "downloaded": fresh, "erased": args.erase, **result})
    else:
        notes = " (pulled before)" * (not fresh) + "; erased from the board" * args.erase
        show(f"{result['output']}: {describe(result)}{notes}")
    return result is not None


def _copy(link: "Link", stored: "Stored", blocks: Path, force: bool) -> bool:
    """Make ``blocks`` a verified copy that would outlast a power cut. Return whether anything had to be fetched."""
    from patchecg._files.output import atomic_path
    from patchecg._link.stored import is_copy

    if blocks.exists():
        with blocks.open("rb+" if os.access(blocks, os.W_OK) else "rb") as file:
            if is_copy(link, stored, file):
                os.fsync(file.fileno())
                return False
        if not force:
            raise _Refused(f"{blocks} differs from the board's copy. Move it away, or replace it with --force.")
    partial = blocks.with_name(f"{blocks.name}.part")
    _fetch(link, stored, partial)
    with atomic_path(blocks, force=force) as temporary:  # which syncs the file and its folder
        os.replace(partial, temporary)
    return True


def _fetch(link: "Link", stored: "Stored", partial: Path) -> None:
    """Go on from what an earlier run left in ``partial``; if the result does not verify, start once more."""
    from patchecg._link.stored import download, is_copy

    try:
        with partial.open("ab+") as file, progress(stored.name, "B") as update:
            for _ in range(2):
                download(link, stored, file, lambda done: update(done, stored.size))
                file.flush()
                os.fsync(file.fileno())
                if is_copy(link, stored, file):
                    return
                file.truncate(0)
    except BoardError as error:
        raise BoardError(f"{error} The same command goes on where this one stopped.") from None
    except OSError as error:
        raise OutputError(f"Cannot write {partial}: {error.strerror}. Make room, and run this again.") from None
    partial.unlink()
    raise _Refused("The board reads it differently each time, so it is left there. Check the board's card.")


def _convert(data: bytes, blocks: Path, force: bool) -> dict[str, Any]:
    from patchecg._blocks.decode import read_blocks
    from patchecg._files.write import write

    recording = read_blocks(data)
    edf = blocks.with_suffix(".edf")
    if force or not edf.exists():
        write(recording, edf, force=force)
    return {"output": str(edf), "blocks": str(blocks), **recording.summary()}
