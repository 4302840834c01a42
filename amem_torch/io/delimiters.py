"""What separates the cells of a text table."""

import re
from itertools import islice

# The comma is last because it also occurs inside numbers and names.
DELIMITERS = "\t;|,"
SPACES = " "
SAMPLE_LINES = 40
SAMPLE_CHARACTERS = 2000
# A spreadsheet error such as #DIV/0! is a bad cell, not a comment.
COMMENT_OR_BLANK = re.compile(r'\s*($|#(?!N/A|[A-Z/0]+[!?])|%|//|"# |```)')
TRAILING_COMMENT = re.compile(r"\s+#(\s.*)?$")
QUOTED_OR_ATTRIBUTES = re.compile(r'"[^"]*"|\{[^{}]*\}?')
DECIMAL_COMMA = re.compile(r"[^\w,]?\d+,\d+([eE][+-]?\d+)?")


def has_content(line: str) -> bool:
    return not COMMENT_OR_BLANK.match(line)


def find_delimiter(lines: list[str]) -> str:
    """Judged from the last lines, which are clear of titles."""
    sample: list[str] = []
    for line in filter(has_content, reversed(lines)):
        start = TRAILING_COMMENT.sub("", line[:SAMPLE_CHARACTERS])
        sample.append(QUOTED_OR_ATTRIBUTES.sub("_", start).strip())
        if len(sample) == SAMPLE_LINES:
            break
    for delimiter in DELIMITERS:
        holders = [line for line in sample if delimiter in line]
        in_most = len(holders) * 2 > len(sample)
        in_later_half = len(holders) * 2 == len(sample) > 0 and delimiter in sample[0]
        if not (in_most or in_later_half):
            continue
        if delimiter == "," and all(map(_commas_are_decimal, holders)):
            break
        if delimiter == "\t" and not _is_grid_of_tabs(lines):
            if any(_tab_is_padding(line, sample) for line in sample):
                continue
            if _mixes_tabs_and_spaces(sample):
                break
        return delimiter
    return SPACES


def _commas_are_decimal(line: str) -> bool:
    """Whether spaces separate the cells, as in "1,0 -1,0" or "a b 0,5"."""
    words = line.split()
    if len(line) == SAMPLE_CHARACTERS:
        words.pop()
    return len(words) > 1 and all(DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)


def _tab_is_padding(line: str, sample: list[str]) -> bool:
    """Whether tabs merely align cells that commas, semicolons or spaces separate."""
    if re.search(r"[,;]\t", line):
        return all(re.search(r"[,;]", other) for other in sample)
    if "\t\t" in line and " " not in line and len({len(other.split()) for other in sample}) == 1:
        return True
    return bool(re.fullmatch(r"[-+.\d\s]+", line) and re.search(r"\d +[-+\d]", line))


def _is_grid_of_tabs(lines: list[str]) -> bool:
    """Whether runs of tabs are the empty cells of a square table, and no padding."""
    rows = [line.split("\t") for line in islice(filter(has_content, lines), SAMPLE_LINES)]
    gaps = {tuple(map(bool, row)) for row in rows}
    is_even = len(set(map(len, rows))) == 1 and len(rows[0]) >= len(rows)
    has_corner = not rows[0][0] and all(rows[0][1:])
    return is_even and (has_corner or (len(gaps) > 2 and (not rows[0][0] or len(rows[0]) > 4)))


def _mixes_tabs_and_spaces(sample: list[str]) -> bool:
    """Whether rows that differ at their tabs agree at their spaces. The sample runs backwards."""
    words = {word for line in sample if "\t" in line for word in line.split()}
    rows = list(sample)
    # A title has no tab, and shares no word with the rows.
    while "\t" not in rows[-1] and words.isdisjoint(rows[-1].split()[:2]):
        rows.pop()
    tabs, widths = {row.count("\t") for row in rows}, {len(row.split()) for row in rows}
    return len(tabs) > 1 and len(widths) == 1
