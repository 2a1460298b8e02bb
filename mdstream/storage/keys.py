"""Key files: one line of 64 hexadecimal digits."""

import os
import re
from pathlib import Path

from mdstream.errors import UsageError
from mdstream.wire.packets.sealing import KEY_BYTES

MAX_FILE_BYTES = 4096


def write_new_key(path: str | Path) -> None:
    """Writes a random key that only its owner can read. An existing file is left alone."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(os.urandom(KEY_BYTES).hex() + "\n")
    except FileExistsError:
        raise UsageError(f"{path} already exists; remove it first to replace its key") from None
    except OSError as error:
        raise UsageError(f"cannot write the key file {path}: {error.strerror}") from None


def read_key(path: str | Path) -> bytes:
    """Takes either letter case, spaces, `#` comments, and the encodings that Windows saves."""
    try:
        with Path(path).open("rb") as file:
            stored = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the key file {path}: {error.strerror}") from None
    # A key is ASCII, so dropping byte-order marks and zero bytes reads UTF-8, 16 and 32 alike.
    digits = re.sub(rb"#[^\r\n]*|\xef\xbb\xbf|\xc2?\xa0|[\s\x00\x1a\xfe\xff]", b"", stored)
    if len(stored) > MAX_FILE_BYTES or not re.fullmatch(b"[0-9a-fA-F]{64}", digits):
        raise UsageError(
            f"{path} is not a key file: it must hold 64 hexadecimal digits, as `mdstream keygen`"
            " writes them"
        )
    return bytes.fromhex(digits.decode())
