"""Writing a file so that nothing is lost: whole or not at all, by one writer, and never over a stranger."""

import contextlib
import errno
import glob
import mmap
import os
import sys
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

from rdchain.errors import InputError

# Pictures and movies carry this, so that a later one may replace them.
MARK = "made by rdchain"


def unwritable(output: object, error: OSError) -> InputError:
    return InputError(f"{output}: cannot be written ({error.strerror}); choose another place")


def behind_links(output: str | os.PathLike[str]) -> Path:
    path = Path(output)
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def is_marked(path: Path, mark: str = MARK) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(mark.encode()) >= 0


@contextlib.contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """Yield a name beside the target. Whatever still has it afterwards is removed."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f"{_draft_prefix(target)}{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield draft
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _draft_prefix(target: Path) -> str:
    return f".{target.stem[:40]}.draft-{zlib.crc32(os.fsencode(target.name)):08x}"


@contextlib.contextmanager
def sole_writer(target: Path) -> Iterator[None]:
    """Lock the target, or raise InputError if another process has. A lock ends with its process.

    Drafts that a killed writer left are removed.
    """
    path = target.with_name(f".{target.name}.lock")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        while (descriptor := _locked(path)) is None:
            pass
    except BlockingIOError:
        raise InputError(
            f"{target}: another run is writing it; wait for that one, or give another file name"
        ) from None
    except OSError as error:
        raise unwritable(target, error) from None
    try:
        for draft in target.parent.glob(f"{glob.escape(_draft_prefix(target))}*"):
            with contextlib.suppress(OSError):
                draft.unlink()
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _locked(path: Path) -> int | None:
    """Return the locked file, or None if the last holder removed the file meanwhile."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks. Each run still writes to files of its own there.
        if error.errno in (errno.EAGAIN, errno.EACCES):
            os.close(descriptor)
            raise BlockingIOError from None
    with contextlib.suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    os.close(descriptor)
    return None
