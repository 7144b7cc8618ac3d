"""A scenario file's bytes to tables, however its editor saved it."""

import codecs
import logging
import re
import tomllib
import warnings
from typing import Any

from rdchain.errors import InputError, RdchainWarning

# Stands for a value that is not TOML, so that the rest of the file can still be checked.
UNREADABLE = "_unreadable_"
_MOST_MISTAKES, _MOST_MENDED_CHARACTERS = 20, 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, *(f"cp{page}" for page in (1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950))]
_TEXT_OR_COMMENT = (
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+"
)
_PASTED = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u2060\ufeff\x1a", "")
    | dict.fromkeys("−–", "-")
)


class MalformedError(InputError):
    """The text is not TOML. `tables` has what the rest of it says, where that is clear."""

    tables: dict[str, Any] | None = None


def tables_of(content: bytes, source: object) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", decoded(content, source))
    try:
        return toml_tables(text)
    except ValueError:
        text = _as_typed(text) if len(text) <= _MOST_MENDED_CHARACTERS else text
    lines, clear = text.split("\n"), True
    mistakes: dict[int, str] = {}
    while True:
        try:
            tables = toml_tables("\n".join(lines))
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            index = int(place[1]) - 1 if place else text.rstrip().count("\n")
            line, seen = lines[index], index in mistakes
            mistakes.setdefault(index, f"{source}, line {index + 1}: {_explained(line, error)}")
            repeated = bool(re.search("overwrite|twice", str(error)))
            simple = re.match(r"""(\s*[\w."'-]+\s*=)\s*(?![\s\[{]|"{3}|'{3})""", line)
            if seen or not simple or len(mistakes) == _MOST_MISTAKES or len(text) > _MOST_MENDED_CHARACTERS:
                clear = False
                break
            lines[index] = "" if repeated else f'{simple[1]} "{UNREADABLE}"'
        else:
            break
    if not mistakes:
        return tables
    failure = MalformedError("\n".join(mistakes.values()))
    failure.tables = tables if clear else None
    raise failure


def toml_tables(text: str) -> dict[str, Any]:
    """Parse TOML, or soon raise ValueError. tomllib's cost grows with the square of a key's parts."""
    if len(text) > 200 and text.count(".") > 100:
        bare = re.sub(_TEXT_OR_COMMENT, "", text, flags=re.DOTALL)
        if re.search(r"(?:\.[\w \t-]*+){50}", bare):
            raise ValueError("a dotted key has too many parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its brackets are nested too deep") from None


def decoded(content: bytes, source: object) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:200]:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if encoding != "utf-8-sig":
        raise InputError(f"{source}: not a text file in a known encoding; save it as UTF-8")
    as_utf8 = content.decode(errors="replace")
    stray = as_utf8.count("\ufffd")
    if (
        content.startswith(codecs.BOM_UTF8)
        or len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * stray
    ):
        raise InputError(
            f"{source}, line {line}: has a character that is not UTF-8, as the rest of the file is; type it "
            f"again"
        )
    return _in_code_page(content, source)


def _in_code_page(content: bytes, source: object) -> str:
    """A file does not say which it is in, so the choice is stated."""
    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in content.splitlines() if not line.isascii())
    found = list(from_bytes(telling, cp_isolation=_CODE_PAGES, preemptive_behaviour=False, threshold=0.5))
    pages = [match.encoding for match in found[:1]]
    western = telling.decode(_WESTERN, errors="replace")
    # Western words seldom have three accents in a row, or a sign between their letters.
    if not re.search(r"[À-ÖØ-öø-ÿ]{3}|[a-zà-ÿ][£¥¹³¼¾¿¯][a-zà-ÿ]|\ufffd", western) or not pages:
        pages.insert(0, _WESTERN)
    try:
        text = content.decode(pages[0])
    except UnicodeDecodeError:
        raise InputError(f"{source}: not a text file in a known encoding; save it as UTF-8") from None
    note = f"{source} is not UTF-8, and was read in the Windows code page {pages[0].removeprefix('cp')}."
    if pages[0] == _WESTERN:
        logging.getLogger("rdchain").info(f"{note} If its letters come out wrong, save it as UTF-8.")
    else:
        warnings.warn(f"{note} That is a guess; save it as UTF-8 to be sure.", RdchainWarning, stacklevel=2)
    return text


def _as_typed(text: str) -> str:
    """Return what TOML forbids outside quotes but has one meaning: pasted spaces and signs, and a bare α."""

    def mended(match: re.Match[str]) -> str:
        if match["bare"] is None:
            return match[0]
        bare = re.sub(r"(?m)^```\w*[ \t]*$", "", match[0].translate(_PASTED))
        return re.sub(
            r"\b\w++(?=[ \t]*[=.\]])", lambda key: key[0] if key[0].isascii() else f'"{key[0]}"', bare
        )

    return re.sub(f"""{_TEXT_OR_COMMENT}|(?P<bare>[^"'#]+)""", mended, text, flags=re.DOTALL)


def _explained(line: str, error: Exception) -> str:
    key, _, value = line.partition("#")[0].partition("=")
    reason = re.sub(r" \(at .*", "", str(error))
    if re.search("[“”„‘’«»]", key + value):
        hint = 'use straight quotes (") in place of curly ones'
    elif re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", value):
        hint = "write a decimal point, not a comma"
    elif re.search("overwrite|twice|Duplicate", reason):
        hint = "this name is defined twice; remove one of them"
    elif "\\" in value:
        hint = "a backslash in double quotes starts an escape; write / in a path, or use single quotes"
    elif re.fullmatch(r"\s*[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?\s*", value):
        hint = "write a digit on each side of the decimal point, as in 0.5"
    elif value.strip() in ("True", "False", "TRUE", "FALSE"):
        hint = f"write {value.strip().lower()}"
    elif value.strip() and '"' not in value:
        hint = 'put text and formulas in quotes, as in rate = "r*u"'
    else:
        hint = "check its quotes, brackets and equals sign"
    return f"{line.strip()[:100]!r} is not valid TOML ({reason[:80]}); {hint}"
