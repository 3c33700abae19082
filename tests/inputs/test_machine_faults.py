"""What the machine causes is told from what a file causes, since only the first may pass."""

import errno
import os

import pytest

from lisa_stages import LisaError
from lisa_stages.io import machine
from lisa_stages.io.images.failures import explained


def system(code):
    return OSError(code, os.strerror(code))


def as_read(error, path):
    with pytest.raises(LisaError) as caught, explained(path):
        raise error
    return caught.value


@pytest.mark.parametrize(
    "error",
    [
        *map(system, (errno.EIO, errno.ESTALE, errno.ENOMEM, errno.EMFILE, errno.ENOTCONN)),
        MemoryError(),
        RuntimeError("can't start new thread"),
        ImportError("libopenblas.so: failed to map segment from shared object"),
        RuntimeError("Can't read data (file read failed: error message = 'Input/output error')"),
    ],
    ids=repr,
)
def test_the_machines_fault_is_not_called_damage(error, tmp_path):
    said = as_read(error, tmp_path)
    assert machine.is_to_blame(said) and "damaged" not in str(said)


@pytest.mark.parametrize(
    "error", [system(errno.EINVAL), OSError("image file is truncated"), ValueError("bad magic")]
)
def test_a_files_own_fault_is_not_laid_to_the_machine(error, tmp_path):
    said = as_read(error, tmp_path)
    assert not machine.is_to_blame(said) and "damaged" in str(said)


def test_a_quota_counts_as_a_full_disk_though_there_is_free_space(tmp_path, monkeypatch):
    def over_quota(_):
        raise system(errno.EDQUOT)

    assert not machine.is_full(tmp_path)
    monkeypatch.setattr(os, "fsync", over_quota)
    assert machine.is_full(tmp_path)
    assert not list(tmp_path.iterdir())
