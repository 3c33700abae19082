"""Failures that come from the machine and not from an image, so that another try may succeed."""

import errno
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

FULL_DISK = "the disk is full; make room and repeat the command"
NO_MEMORY = "out of memory; use a smaller `crop`, or fewer cores"

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SHORT_WRITE = re.compile(r"\d+ requested and \d+ written")  # as NumPy puts it
# With fewer bytes free, a failure is put down to the disk even if no log could say so.
_LEAST_ROOM = 2**22
# A file's own name, rights or content can cause these, as when a damaged offset is sought.
_OF_THE_FILE = {
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG),
    *(errno.EACCES, errno.EINVAL, errno.EOVERFLOW),
}
# Libraries in C pass on the system's words, or their own, but not its error number.
_OF_MEMORY = (
    *(os.strerror(errno.ENOMEM).lower(), "out of memory", "bad_alloc", "memory allocation failed"),
    *("failed to map segment", "can't start new thread"),
)
_PASSING = tuple(
    os.strerror(code).lower()
    for code in (*_NO_ROOM, errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EMFILE, errno.EAGAIN)
)


def is_to_blame(error: BaseException) -> bool:
    """Whether an error, or one that led to it, lies in memory, storage or the installation."""
    return lacks_memory(error) or any(
        isinstance(each, ImportError)
        or (isinstance(each, OSError) and each.errno and each.errno not in _OF_THE_FILE)
        or _says(each, _PASSING)
        for each in _causes(error)
    )


def lacks_memory(error: BaseException) -> bool:
    return any(isinstance(it, MemoryError) or _says(it, _OF_MEMORY) for it in _causes(error))


def tells_of_full_disk(text: str) -> bool:
    return any(os.strerror(code) in text for code in _NO_ROOM) or bool(_SHORT_WRITE.search(text))


def is_full(folder: Path) -> bool:
    """By trying, since a quota or a want of inodes does not show in the free space."""
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(os.urandom(_LEAST_ROOM))
            os.fsync(trial.fileno())
    except OSError as error:
        return error.errno in _NO_ROOM
    return False


def in_words(error: OSError) -> str:
    if tells_of_full_disk(str(error)):
        return FULL_DISK
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def _says(error: BaseException, phrases: tuple[str, ...]) -> bool:
    return any(phrase in str(error).lower() for phrase in phrases)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
