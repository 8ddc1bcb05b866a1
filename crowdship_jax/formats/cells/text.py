"""Text, JSON and TOML as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
from collections import Counter
from itertools import accumulate
from pathlib import Path
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import quote, warn

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
CODE_PAGES += ["cp932", "cp949", "cp950", "gb18030"]
# What other code pages look like when taken for the Western one.
NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|\b[À-ÿ]{3}\b|[a-zß-ÿ][À-ÖØ-ÞŠŽŒŸ]"
    r"|[ƒ†‡\u02c6‰\u2039\u203a\u02dc¤¦¨¬¯\u00b8ÐÞðþ\ufffd]"
    r"|[£¥³¹¼½¾¿¡±¶][a-zß-ÿ]|[A-Za-z][£¥³¹¼½¾¿¡±¶\u201a„]"
)
STRING = r'"(?:[^"\\]++|\\.)*+"?'
COMMENT = re.compile(rf"({STRING})|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
TRAILING_COMMA = re.compile(rf"({STRING})|,(?=\s*+[\]}}])", re.DOTALL)


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if size <= limits.MAX_FILE_BYTES:
            with path.open("rb") as file:  # a pipe has no size, so the read is bounded too
                content = file.read(size + 1 if path.is_file() else limits.MAX_FILE_BYTES + 1)
            size = len(content)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise CrowdshipError(f"{path}: cannot read: {cause}. Check the path.") from error
    if size > limits.MAX_FILE_BYTES:
        raise CrowdshipError(
            f"{path}: the file is over the limit of {limits.MAX_FILE_BYTES // 10**6} MB. "
            "Split the problem."
        )
    return content


def decode(content: bytes, source: object, encoding: str | None = None) -> str:
    """Text with plain line ends. `encoding` is for files that neither mark theirs nor are UTF-8."""
    marked = next((name for bom, name in BYTE_ORDER_MARKS.items() if content.startswith(bom)), None)
    head = content[:200].rstrip(b"\0")
    if not marked and head.count(0) > len(head) / 4:
        width = 32 if head.count(0) > len(head) * 0.6 else 16
        marked = f"utf-{width}-{'be' if head[0] == 0 else 'le'}"
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        is_cut = error.reason == "unexpected end of data" and not content[: error.start].isascii()
        if marked or is_cut:
            raise CrowdshipError(
                f"{source}: not valid {error.encoding.upper()} at byte {error.start}: the file is "
                "truncated or damaged. Save it again as UTF-8."
            ) from error
        text = _decode_code_page(content, source, encoding)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise CrowdshipError(f"{source}: this is not a text file. Save it as CSV, JSON or .xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_code_page(content: bytes, source: object, encoding: str | None) -> str:
    if encoding:
        try:
            return content.decode(encoding)
        except (LookupError, ValueError) as error:
            raise CrowdshipError(
                f"{source}: cannot be read as {encoding}: {error}. Give another --encoding."
            ) from error
    remedy = "Give --encoding (such as cp1250, cp1251 or mac-roman), or save the file as UTF-8."
    lines = [line for line in content[:1_000_000].splitlines() if not line.isascii()]
    words = re.findall(rb"[A-Za-z\x80-\xff ]+", b"\n".join(lines))
    sample = b" ".join(word.strip() for word in words if not word.isascii())[:20_000]
    if b"\0" in content.rstrip(b"\0"):
        return content.decode("latin-1")  # binary, which the caller reports
    encoding = "cp1252"
    if NOT_WESTERN.search(sample.decode(encoding, "replace")):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
        encoding = best.encoding if best and best.coherence >= 0.3 else "ascii"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise CrowdshipError(
            f"{source}, line {line}: the encoding is not UTF-8, and its code page cannot be told. "
            f"{remedy}"
        ) from error
    example = quote(sample[:40].decode(encoding, "ignore"))
    warn(f"{source}: not UTF-8, so read as {encoding}, which gives {example}. Wrong? {remedy}")
    return text


def read_text(path: str | Path, encoding: str | None = None) -> str:
    return decode(read_bytes(Path(path)), path, encoding)


def parse_json(text: str, source: object) -> Any:
    """Comments and trailing commas are allowed; a key given twice is not."""

    def blank(match: re.Match[str]) -> str:
        return match[1] or re.sub(r"[^\n]", " ", match[0])

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entry := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            owner = f" of id {quote(entry['id'])}" if "id" in entry else ""
            raise CrowdshipError(f"{source}: the key {quote(key)}{owner} stands twice. Keep one.")
        return entry

    if not text.strip():
        raise CrowdshipError(f"{source}: the file is empty. Save or copy it again.")
    if text.count("[") + text.count("{") > limits.MAX_CONTAINERS:
        raise CrowdshipError(
            f"{source}: over the limit of {limits.MAX_CONTAINERS:,} lists and objects, or of "
            f"{limits.MAX_NESTING} levels of nesting. Split the problem."
        )
    check_value_count(text.count(","), source)
    if "//" in text or "/*" in text:
        text = COMMENT.sub(blank, text)
    brackets = re.findall(r"[\[\]{}]", re.sub(STRING, "", text, flags=re.DOTALL))
    depths = list(accumulate(1 if bracket in "[{" else -1 for bracket in brackets))
    if max(depths, default=0) > limits.MAX_NESTING:
        raise CrowdshipError(
            f"{source}: nesting is deeper than the limit of {limits.MAX_NESTING} levels. "
            "Check that this is the right file."
        )
    if re.search(r",\s*+[\]}]", text):
        text = TRAILING_COMMA.sub(blank, text)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        is_cut = bool(depths) and depths[-1] > 0 and error.pos >= text.rstrip().rfind("\n")
        remedy = "The file looks truncated: copy it again." if is_cut else "Correct it there."
        raise CrowdshipError(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON: "
            f"{error.msg.removesuffix(' at')}. {remedy}"
        ) from error
    except CrowdshipError:
        raise
    except ValueError as error:
        raise CrowdshipError(f"{source}: a number has too many digits. Shorten it.") from error


def check_value_count(count: int, source: object) -> None:
    if count > limits.MAX_VALUES:
        raise CrowdshipError(
            f"{source}: over the limit of {limits.MAX_VALUES:,} values. Split the problem."
        )


def dump_json(data: Any, indent: str = "") -> str:
    """One record or matrix row a line, so that the file is easy to read and to edit."""

    def has_rows(value: Any) -> bool:
        return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)

    inner = indent + "  "
    if has_rows(data):
        return "[\n" + ",\n".join(inner + dump_json(row, inner) for row in data) + f"\n{indent}]"
    if isinstance(data, dict) and (not indent or any(map(has_rows, data.values()))):
        lines = [f"{inner}{json.dumps(key)}: {dump_json(data[key], inner)}" for key in data]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}" + "\n" * (not indent)
    return json.dumps(data, allow_nan=False)


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise CrowdshipError(f"{path}: not valid TOML: {error}. Correct it there.") from error
