import os
import re

import pytest
from full_disk import files_of_at_most
from helpers import ROOT

from neuralbp.io.atomic import write_atomically, writing_atomically


@pytest.mark.parametrize("size", [101, 100_000])  # within Python's buffer, and past it
def test_a_failed_write_is_an_error_and_the_old_file_stays(tmp_path, size):
    (path := tmp_path / "file").write_bytes(b"old")
    with pytest.raises(OSError, match="Could not write .*file.*intact"), files_of_at_most(100):
        write_atomically(path, bytes(size))
    assert (path.read_bytes(), os.listdir(tmp_path)) == (b"old", ["file"])


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_the_mode_is_kept_from_the_first_byte(tmp_path, mode):
    (path := tmp_path / "file").touch()
    path.chmod(mode)
    with writing_atomically(path) as write:
        assert [each.stat().st_mode & 0o777 for each in tmp_path.iterdir()] == [mode, mode]
        write(b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", mode)


@pytest.mark.parametrize("name", ["new/", "new/.", "old"])
def test_a_directory_is_refused(tmp_path, name):
    (tmp_path / "old").mkdir()
    with pytest.raises(IsADirectoryError, match="names a directory"):
        write_atomically(f"{tmp_path}/{name}", b"new")
    assert os.listdir(tmp_path) == ["old"]


def test_a_link_stays_a_link(tmp_path):
    (link := tmp_path / "link").symlink_to("target")
    write_atomically(link, b"new")
    assert link.is_symlink() and (tmp_path / "target").read_bytes() == b"new"


def test_no_library_is_trusted_with_a_path_to_write():
    """Stim ignores a write that fails, and the others write over the old file as they go."""
    direct = re.compile(
        r"\.(to_file|tofile|sample_write|write_shot_data_file|save_file|savetxt|save_npz)\("
    )
    for path in (ROOT / "neuralbp").rglob("*.py"):
        code = re.sub(r"(?m)^ *(>>>|\.\.\.) .*", "", path.read_text())
        assert not direct.search(code), path
