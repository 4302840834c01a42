"""From a path to its format, and to its table if it holds one."""

from pathlib import Path
from typing import NamedTuple

from amem_torch.errors import AmemError
from amem_torch.io import formats
from amem_torch.io.content import Content, PartSelector, open_content
from amem_torch.io.rows import TextTable
from amem_torch.io.sheets import read_sheet
from amem_torch.io.text import Text

NEVER_TEXT = {
    ".npy": formats.NUMPY,
    ".npz": formats.NUMPY_ARCHIVE,
    ".xlsx": formats.WORKBOOK,
    ".pt": formats.TORCH,
    ".pth": formats.TORCH,
}


class Opened(NamedTuple):
    format: str
    content: Content
    text: Text
    table: TextTable | None = None


def open_file(path: Path, choice: PartSelector) -> Opened:
    content = open_content(path, choice)
    text = Text(content)
    if content.format == formats.WORKBOOK:
        return Opened(formats.WORKBOOK, content, text, read_sheet(content, choice))
    if content.format:
        return Opened(content.format, content, text)
    if content.suffix in NEVER_TEXT:
        raise AmemError(f"is no {NEVER_TEXT[content.suffix]}, or is cut short")
    with content.open() as stream:
        # MATLAB 4 has no mark, and FSL and others write text under the same suffix.
        if content.suffix == ".mat" and b"\0\0" in stream.read(20):
            return Opened(formats.MATLAB, content, text)
    found = formats.text_format(next(text.blocks(), ""), content.suffix)
    return Opened(found, content, text, TextTable(text.blocks) if found == formats.TEXT else None)
