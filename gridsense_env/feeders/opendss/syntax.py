"""The text of a .dss file: its lines, their parameters, and the files that they name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from gridsense_env.core.errors import FeederError
from gridsense_env.core.text import decoded

_CLOSERS = {"(": ")", '"': '"', "'": "'", "[": "]", "{": "}"}
_QUOTED = "|".join(f"\\{start}[^\\{end}]*\\{end}?" for start, end in _CLOSERS.items())
_BARE = r"(?:[^ \t,=!/]|/(?!/))*"
_TOKEN = re.compile(rf"[ \t]*({_QUOTED}|{_BARE})[ \t]*([,=]?)")
_VARIABLE = re.compile(r"@[^^]*(?=\^)|@[^.]*")
VARIABLE_WORD = re.compile(r"""(?<![^\s,=|(\[{"'])@[^\s,=|)\]}"']+""")


class Parameter(NamedTuple):
    name: str  # in lower case; empty if it is given by position
    value: str
    is_quoted: bool = False  # which makes the engine read a number as a formula

    def __str__(self) -> str:
        """Text that the engine can read only as this one parameter."""
        value = self.value
        if self.is_quoted or value[:1] in _CLOSERS or not re.fullmatch(_BARE, value):
            start = next((start for start, end in _CLOSERS.items() if end not in value), None)
            if start is None:
                raise FeederError("a value holds every kind of quote. Remove some.")
            value = start + value + _CLOSERS[start]
        return f"{self.name}={value}" if self.name else value


def command_lines(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Each line's number and text, but for block comments, which take whole lines."""
    text, in_comment = decoded(path.read_bytes(), path, encoding), False
    text = re.sub("[\0\x1a]", " ", text)  # as old programs left them in real feeders
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        else:
            yield number, line


def parameters(line: str) -> tuple[list[Parameter], str]:
    """As in OpenDSS, a comment or an empty value ends the line. Also returns what is left of it."""
    found: list[Parameter] = []
    name, at = "", 0
    while (match := _TOKEN.match(line, at)) and (token := match[1]):
        at, is_quoted = match.end(), token[0] in _CLOSERS
        if is_quoted:
            token = token[1:].removesuffix(_CLOSERS[token[0]])
        if match[2] == "=" and not name:
            name = token.lower()
        elif not token:
            break
        else:
            found.append(Parameter(name, token, is_quoted))
            name = ""
    return found, re.split("!|//", line[at:])[0].strip(" \t,")


def substituted(parameter: Parameter, variables: Mapping[str, Parameter]) -> Parameter:
    """A value may start with an @variable, which ends at a caret or else at a dot."""
    name, value, is_quoted = parameter
    if (match := _VARIABLE.match(value)) and (known := variables.get(match[0].lower())):
        return Parameter(name, known.value + value[match.end() :], is_quoted or known.is_quoted)
    return parameter


def expanded(parameter: Parameter, variables: Mapping[str, Parameter]) -> Parameter:
    """With the variables inside an array or formula too, at their present values."""

    def value_of(word: re.Match[str]) -> str:
        return str(substituted(Parameter("", word[0]), variables))

    name, value, is_quoted = substituted(parameter, variables)
    for _ in range(2):  # an array may hold a variable that is a formula of other variables
        value = VARIABLE_WORD.sub(value_of, value)
    return Parameter(name, value, is_quoted)


def in_full(name: str, known: Sequence[str]) -> str | None:
    """A name may be cut short, and then means the first that starts so."""
    return name if name in known else next((one for one in known if one.startswith(name)), None)


def find(folder: Path, name: str) -> Path | None:
    """As Windows would find it: with either slash, and in any letter case."""
    path = Path(name.strip().replace("\\", "/"))
    if re.match(r"[A-Za-z]:/", path.as_posix()) and not path.is_absolute():
        # From another machine's drive. The longest end of it that is here stands in for it.
        ends = (find(folder, "/".join(path.parts[at:])) for at in range(1, len(path.parts)))
        return next((end for end in ends if end is not None), None)
    found = folder
    for part in path.parts:
        if not (found / part).exists():
            alike = (one for one in found.glob("*") if one.name.casefold() == part.casefold())
            if (match := min(alike, default=None)) is None:
                return None
            part = match.name
        found /= part
    return found.resolve()
