"""From the bytes of a user's file to text."""

import codecs
import json
import re

import chardet

from gridsense_env.core.errors import ArgumentError


def decoded(content: bytes, source: object, encoding: str | None = None) -> str:
    return content.decode(encoding_of(content, source, encoding), "replace")


def encoding_of(content: bytes, source: object, stated: str | None = None) -> str:
    """`content` is whole lines of the file that messages call `source`."""
    if (marked := json.detect_encoding(content)) != "utf-8":  # UTF-16, or a byte-order mark
        return marked
    if stated is not None:
        try:
            codecs.getincrementaldecoder(stated)().decode(content).encode(stated)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise ArgumentError(
                f"{source} is not text in the encoding {stated!r}. Leave out the option encoding, "
                "or name the one that the file was saved in, such as 'cp1250'."
            ) from None
        return stated
    # The detector sees only the words that tell encodings apart, which digits would drown. On so
    # little it takes 'Château' for Cyrillic, so that choice needs a word with no Latin letter.
    words = {word for word in re.findall(rb"[A-Za-z\x80-\xff]+", content) if not word.isascii()}
    cyrillic = ["cp1251"] * any(len(word) > 1 and min(word) >= 0xC0 for word in words)
    sample, choices = b" ".join(sorted(words)), ["utf-8", "cp1252", *cyrillic]
    return chardet.detect(sample, include_encodings=choices)["encoding"] or "utf-8"
