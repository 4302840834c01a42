"""Files that are either whole or absent."""

import os
import secrets
from pathlib import Path


def write_atomically(path: Path, content: bytes | memoryview, durable: bool = True) -> None:
    """`durable` also waits for the disk, which files that can be rebuilt need not do."""
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
