"""Write a file so that an interrupt or a full disk leaves the old one whole, and a stream where it stands."""

import os
import re
import shutil
import stat
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from ..precision.errors import InputError

Target = str | os.PathLike[str]
STANDARD_OUTPUT, STANDARD_ERROR = 1, 2
_MOST_LINKS = 40


def descriptor(path: Target) -> int | None:
    """The open descriptor that a name such as /dev/stdout or /dev/fd/3 stands for."""
    name = os.fspath(path)
    with suppress(OSError):
        # The last link leads on to the file itself, which would be opened anew, so they are followed one by one.
        for _ in range(_MOST_LINKS):
            name = os.path.join(os.path.realpath(os.path.dirname(name)), os.path.basename(name))
            if found := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d{{1,9}})", name):
                return int(found[1])
            name = os.path.join(os.path.dirname(name), os.readlink(name))
    for number in (STANDARD_OUTPUT, STANDARD_ERROR):
        with suppress(OSError):
            if os.path.isfile(path) and os.path.samestat(os.stat(path), os.fstat(number)):
                return number
    return None


def is_stream(path: Target) -> bool:
    """Whether this is a descriptor, a device or a pipe, which must be written to and never replaced."""
    return descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def cannot_write(path: Target, error: OSError | ValueError) -> InputError:
    return InputError(f"cannot write {os.fspath(path)}: {getattr(error, 'strerror', None) or error}")


def check_target(path: Target) -> None:
    """Raise what can be known before there is anything to write."""
    if not os.fspath(path):
        raise InputError("the name of the file to write is empty")
    try:
        if (number := descriptor(path)) is not None:
            os.fstat(number)
        elif stat.S_ISDIR(os.stat(path).st_mode):
            raise ValueError("it is a folder")
    except FileNotFoundError:
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise cannot_write(path, ValueError("its folder does not exist")) from None
    except (OSError, ValueError) as error:
        raise cannot_write(path, error) from None


def write_atomically(path: Target, content: bytes) -> None:
    check_target(path)
    try:
        if (number := descriptor(path)) is not None:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            with open(number, "wb", closefd=False) as file:
                file.write(content)
        elif is_stream(path):
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise cannot_write(path, error) from error


def _replace(target: Path, content: bytes) -> None:
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
