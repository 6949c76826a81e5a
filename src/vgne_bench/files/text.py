"""JSON and TOML, as editors save them."""

import json
import tomllib
from typing import Any

from ..base.disk import MEGABYTE
from ..base.errors import InputError

MAX_TEXT_BYTES = 64 * MEGABYTE
MAX_DEPTH = 8
TOO_DEEP = f"values are nested more than {MAX_DEPTH} deep; a matrix is a list of rows of numbers"


def decode(content: bytes) -> str:
    try:  # the detection rests on byte-order marks and on ASCII at the start, so it serves TOML too
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 (byte {content[error.start]:#x}); save the file as UTF-8") from None
    # Editors add byte-order marks, DOS's end-of-file mark, and line ends of three kinds.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError("the file is empty")
    return text


def read_json(content: bytes) -> object:
    text = decode(content)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, strict=False)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"invalid JSON at {place}: {_json_hint(text, error)}") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has thousands of digits; write it with an exponent") from None


def read_toml(content: bytes) -> object:
    text = decode(content)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError as error:
        hint = _typography_hint(text) or 'quote text, write 0.5 and inf as here, and close every "["'
        raise InputError(f"invalid TOML: {error}; {hint}") from None


def write_json(fields: dict[str, Any]) -> bytes:
    lines = [f" {json.dumps(key)}: {_literal(value, ': ')}" for key, value in fields.items()]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def write_toml(fields: dict[str, Any]) -> bytes:
    return "".join(f"{key} = {_literal(value, ' = ')}\n" for key, value in fields.items()).encode()


def _literal(value: Any, colon: str) -> str:
    """Text that means the same in both formats, but for the sign between a key and its value."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}"{colon}{_literal(item, colon)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        if value and isinstance(value[0], list):
            return "[\n  " + ",\n  ".join(_literal(row, colon) for row in value) + "\n ]"
        return "[" + ", ".join(_literal(item, colon) for item in value) + "]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if abs(value) == float("inf"):  # JSON has no number for it
        return f'"{value}"'
    return repr(value)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the key {key[:80]!r} appears twice; keep one")
        fields[key] = value
    return fields


def _typography_hint(text: str) -> str | None:
    if text.lstrip().startswith("`"):
        return "remove the Markdown fence (```) around it"
    if any(mark in text for mark in "\u201c\u201d\u2018\u2019"):
        return 'replace curly quotes with plain ones (")'
    if "\xa0" in text:
        return "replace non-breaking spaces with plain ones"
    if "\u2212" in text or "\u2013" in text:
        return "replace the minus sign or dash with a plain -"
    return None


def _json_hint(text: str, error: json.JSONDecodeError) -> str:
    before = text[: error.pos].rstrip()
    rest = text[error.pos :].strip()
    if not rest or error.msg.startswith("Unterminated"):
        return "the file ends too early, so it may be truncated"
    if rest.startswith(("//", "/*", "#", "%")):
        return "JSON has no comments; remove it, or use TOML"
    if "trailing comma" in error.msg or (before.endswith(",") and rest[0] in "]}"):
        return "remove the trailing comma"
    if rest[0] == "'":
        return "use double quotes, not single ones"
    if rest.lower().lstrip("+-").startswith("inf"):
        return 'write an infinite bound as "inf", "-inf" or null'
    return _typography_hint(rest[0]) or f"{error.msg[0].lower()}{error.msg[1:]}, but found {rest[:20]!r}"
