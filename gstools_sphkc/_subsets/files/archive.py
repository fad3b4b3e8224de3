"""The container of a saved model: a zip of NumPy arrays with a JSON header."""

import contextlib
import json
import os
import stat
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import file_to_write
from ..._types import PathLike

FORMAT = "gstools-sphkc SubsetKrige"
#: The version that is written. Older ones are upgraded as they are read.
VERSION = 13
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    ArithmeticError,
    AttributeError,
    TypeError,
    ValueError,
)


def write(path: PathLike, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves the old file."""
    text = json.dumps({"format": FORMAT, "version": VERSION} | header, allow_nan=False)
    target = file_to_write(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        # Until it has the old file's permissions, nobody else may open the draft.
        opener = partial(os.open, mode=0o600 if target.exists() else 0o666)
        with open(draft, "xb", opener=opener) as file:
            np.savez_compressed(file, header=np.array(text), **arrays)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            _copy_permissions(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        # Only root may give a file away, but anyone may choose among their own groups.
        for owner in -1, status.st_uid:
            with contextlib.suppress(OSError):
                os.chown(new, owner, status.st_gid)
        if new.stat().st_gid != status.st_gid:
            mode &= ~stat.S_IRWXG
    # Some file systems have no permissions.
    with contextlib.suppress(OSError):
        new.chmod(mode)


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header and the arrays. Nothing is unpickled."""
    foreign = ValueError(f"{path} is a foreign file, not one from SubsetKrige.save")
    with Path(path).expanduser().open("rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        with blamed_on(path), np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = _header(archive)
            version = header.get("version")
            # This raises at a NaN or an infinity, which `write` never puts there.
            json.dumps(header, allow_nan=False)
            arrays = dict(archive) if version in range(1, VERSION + 1) else {}
    if not isinstance(version, int):
        raise foreign
    if version > VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}, and this release reads up "
            f"to {VERSION}; upgrade gstools-sphkc"
        )
    return header, arrays


@contextlib.contextmanager
def blamed_on(path: PathLike) -> Iterator[None]:
    """Report any failure to make sense of a file that is ours as damage to it."""
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}); restore it or fit again"
        ) from error


def _header(archive: Any) -> dict[str, Any]:
    try:
        header = json.loads(str(archive["header"]))
    except (KeyError, ValueError):
        return {}
    return header if isinstance(header, dict) and header.get("format") == FORMAT else {}
