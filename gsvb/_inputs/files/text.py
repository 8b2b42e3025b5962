"""From bytes to text."""

import codecs
import re

import charset_normalizer

from gsvb._inputs.wording import note

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_ACCENTED_WORD = re.compile(rb"\w*[\x80-\xff][\w\x80-\xff]*")
_WESTERN = set("àáâãäåçèéêëíîïñóôõöùúûüÀÁÂÄÅÇÈÉÊÍÑÓÖÚÜßµ°²±€\xa0\u2013\u2014\u2019")


def decode(content: bytes, name: str, encoding: str | None) -> str:
    """Decode a file. `encoding` serves where the file is not recognisably Unicode."""
    encoding = _unicode_encoding(content) or encoding
    if encoding is None:
        if _CONTROL.search(content[:4096]):
            raise ValueError(f"{name} is not a text file; save the table as CSV or xlsx.")
        encoding = _code_page(content, name)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown; try cp1252 or cp1250.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{name}, line {line}: the text is not valid in the encoding {encoding}; "
            "save the file as UTF-8."
        ) from None
    # Some programs end a file with Ctrl-Z, and joining files leaves marks inside.
    return text.rstrip("\x1a").replace("\ufeff", "")


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    if _CONTROL.search(start):
        # In UTF-16, digits and separators leave every other byte zero.
        for encoding, high, low in [("utf-16-le", 1, 0), ("utf-16-be", 0, 1)]:
            if start[high::2].count(0) > len(start) / 4 > 10 * start[low::2].count(0):
                return encoding
        return None
    # Accents that are valid UTF-8 are no accident, so a few bad bytes among them are damage.
    text = content.decode("utf-8", "replace")
    bad = text.count("\ufffd") - content.count("\ufffd".encode())
    accents = len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8" if 2 * bad <= accents else None


def _code_page(content: bytes, name: str) -> str:
    """A file does not record its code page: accept plainly Western text aloud, and else ask."""
    lines = [(i, line) for i, line in enumerate(content.splitlines(), 1) if not line.isascii()]
    words = [word for _, line in lines[:200] for word in _ACCENTED_WORD.findall(line)]
    sample = b" ".join(dict.fromkeys(words))
    place = f"{name}, line {lines[0][0]}"
    western = words[0].decode("cp1252", "replace")
    letters = {c for c in sample.decode("cp1252", "replace") if not c.isascii()}
    mostly_ascii = not re.search(rb"[\x80-\xff]{3}", sample)
    if letters <= _WESTERN and mostly_ascii:
        note(
            f"{place}: the file is not UTF-8, and was read in the Windows code page cp1252, "
            f"which gives {western!r}. If that is wrong, pass --encoding."
        )
        return "cp1252"
    likely = [match.encoding for match in charset_normalizer.from_bytes(sample)]
    windows = [page for page in likely if page.startswith(("cp125", "cp9"))]
    readings = " or ".join(
        f"{words[0].decode(page, 'replace')!r} in {page}"
        for page in list(dict.fromkeys([*windows[:2], "cp1252"]))
    )
    raise ValueError(
        f"{place}: the file is not UTF-8 and its encoding is ambiguous: one word reads "
        f"{readings}. Name the code page with --encoding, or save the file as UTF-8."
    )
