"""Files of ours that a user's editor or spreadsheet may have saved again."""

import codecs


def decoded(content: bytes) -> str:
    """UTF-8, or UTF-16 by its mark. Unlike the readers, this leaves every character as it is."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig")
