import errno
import os
import stat
from unittest import mock

import pytest
from systems import windows_lacks

from incseed._util.writing import writing

REFUSAL = PermissionError(errno.EPERM, "Operation not permitted")
needs_modes = windows_lacks("modes and groups of files")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    return tmp_path / "out"


def replace(path, content=b"new"):
    """Return the modes of the files in its folder while the new one is written."""
    with writing(path) as draft:
        draft.write(content)
        modes = {stat.S_IMODE(each.stat().st_mode) for each in path.parent.iterdir()}
    assert path.read_bytes() == content
    return modes


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
@needs_modes
def test_a_replacement_is_private_until_it_takes_the_old_mode(old, mode):
    old.chmod(mode)
    assert replace(old) == {mode, 0o600}
    assert stat.S_IMODE(old.stat().st_mode) == mode


@needs_modes
def test_a_file_system_may_refuse_modes_and_owners(old):
    with mock.patch("os.fchmod", side_effect=REFUSAL), mock.patch("os.fchown", side_effect=REFUSAL):
        replace(old)


@needs_modes
def test_the_group_is_kept_or_else_gains_nothing(old):
    others = [12345] if os.geteuid() == 0 else sorted(set(os.getgroups()) - {old.stat().st_gid})
    if not others:
        pytest.skip("needs root or a second group")
    os.chown(old, -1, others[0])
    old.chmod(0o664)
    replace(old)
    assert (old.stat().st_gid, stat.S_IMODE(old.stat().st_mode)) == (others[0], 0o664)
    with mock.patch("os.fchown", side_effect=REFUSAL):
        replace(old)
    assert stat.S_IMODE(old.stat().st_mode) == 0o644


@pytest.mark.parametrize(("failure", "fsyncs"), [(None, 1), (OSError(errno.ENOTSUP, "no"), 2)])
@windows_lacks("fcntl")
def test_macos_flushes_the_drive_too(old, monkeypatch, failure, fsyncs):
    monkeypatch.setattr("sys.platform", "darwin")
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    with mock.patch("fcntl.fcntl", side_effect=failure) as full, mock.patch("os.fsync") as plain:
        replace(old)
    assert (full.call_args.args[1], plain.call_count) == (51, fsyncs)  # one is of the folder
