"""Bad paths get a sentence, and no output harms what was there."""

import os

import pytest

import patchecg
from files.samples import ECG
from patchecg import Channel, InputError, OutputError, Recording
from patchecg._files.output import atomic_path, check_output

RECORDING = Recording((Channel("ECG", ECG, 250),), [100])


def listing(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("name", "cause"), [("absent.edf", "absent.edf.*No such file"), ("absent", "No such file"), (".", "folder")]
)
def test_an_input_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        patchecg.read(tmp_path / name)


def test_a_url_is_never_opened(tmp_path):
    patchecg.write(RECORDING, tmp_path / "out.hea")
    with pytest.raises(InputError, match="URL"):
        patchecg.read((tmp_path / "out.hea").as_uri())


@pytest.mark.parametrize("options", [{"fs": 0}, {"fs": "fast"}, {"unit": "furlongs"}, {"channel": 1}])
def test_bad_arguments_are_refused(saved, options):
    with pytest.raises(InputError):
        patchecg.read(saved(ECG), **{"fs": 250} | options)


@pytest.mark.parametrize("name", ["out.edf", "out.hea", "out.csv", "OUT.EDF"])
def test_replacing_needs_force_and_leaves_nothing_else(tmp_path, name):
    patchecg.write(RECORDING, tmp_path / name)
    before = listing(tmp_path)
    shorter = Recording((Channel("ECG", ECG[:500], 250),))
    with pytest.raises(OutputError, match="`force`"):
        patchecg.write(shorter, tmp_path / name)
    assert listing(tmp_path) == before
    patchecg.write(shorter, tmp_path / name, force=True)
    assert listing(tmp_path).keys() == before.keys()
    assert (patchecg.read(tmp_path / name).seconds, len(patchecg.read(tmp_path / name).beats)) == (2, 0)


def test_reference_labels_beside_an_output_are_not_replaced_unasked(tmp_path):
    (tmp_path / "out.atr").write_bytes(b"labels")
    with pytest.raises(OutputError, match=r"out\.atr exists"):
        patchecg.write(RECORDING, tmp_path / "out.hea")


@pytest.mark.parametrize("source", ["in", "in.hea", "in.dat", "other.hea", "link.hea"])
def test_an_input_is_never_an_output(tmp_path, source):
    patchecg.write(RECORDING, tmp_path / "in.hea")
    (tmp_path / "other.hea").write_bytes((tmp_path / "in.hea").read_bytes())  # names in.dat
    os.link(tmp_path / "in.hea", tmp_path / "link.hea")
    with pytest.raises(OutputError, match="is an input"):
        check_output(tmp_path / "in.hea", force=True, inputs=[tmp_path / source])


@pytest.mark.parametrize(
    ("name", "cause"),
    [("out.xyz", r"\.edf"), ("absent/out.edf", "does not exist"), (".", "folder"), ("x" * 300 + ".edf", "too long")],
)
def test_an_output_that_cannot_be_written_is_refused_beforehand(tmp_path, name, cause):
    with pytest.raises(OutputError, match=cause):
        check_output(tmp_path / name, force=True)
    assert not listing(tmp_path)


@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError(28, "No space left"), OutputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_write_that_fails_leaves_the_old_file(tmp_path, fault, raised):
    (tmp_path / "out.edf").write_bytes(b"old")
    with pytest.raises(raised), atomic_path(tmp_path / "out.edf", force=True) as temporary:
        temporary.write_bytes(b"half")
        raise fault
    assert listing(tmp_path) == {"out.edf": b"old"}


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(OutputError, match="exists"), atomic_path(tmp_path / "out.edf", force=False):
        (tmp_path / "out.edf").write_bytes(b"theirs")
    assert listing(tmp_path) == {"out.edf": b"theirs"}


def test_a_segment_of_a_wfdb_input_is_not_replaced(tmp_path):
    (tmp_path / "whole.hea").write_text("whole/1 1 250 500\npart 500\n")
    patchecg.write(patchecg.Recording([patchecg.Channel("ECG", [0.0, 1.0] * 250, 250)]), tmp_path / "part.hea")
    with pytest.raises(patchecg.OutputError, match="input"):
        patchecg.check_output(tmp_path / "part.hea", force=True, inputs=[tmp_path / "whole.hea"])
