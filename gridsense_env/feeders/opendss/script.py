"""Runs a .dss file, which is a program: only what builds a circuit reaches the engine.

Redirects, variables, short names and positions are all resolved here. The engine gets each command
spelled out anew, so it can read nothing into one that was not seen here. Which element is active
is left to the engine, which therefore gets every command that selects one.
"""

import sys
from contextlib import suppress
from pathlib import Path

from gridsense_env.core.errors import FeederError, TooLargeError, unknown_name
from gridsense_env.feeders.opendss import slips, vocabulary
from gridsense_env.feeders.opendss.engine import USUAL_SOLVE, EngineError, new_engine, run
from gridsense_env.feeders.opendss.syntax import (
    VARIABLE_WORD,
    Parameter,
    command_lines,
    expanded,
    find,
    in_full,
    parameters,
    substituted,
)
from gridsense_env.feeders.opendss.vocabulary import file_reference, plain, properties

MOST_NESTING, MOST_REDIRECTS, MOST_BYTES = 32, 20_000, 256 * 2**20

# What a snapshot needs of an object that was filled from a file, and the property that tells it.
_READ_BACK = {
    "loadshape": {"mult": "pmax", "qmult": "qmax"},
    "xycurve": {name: name for name in ("npts", "xarray", "yarray")},
    "growthshape": {name: name for name in ("npts", "year", "mult")},
}


class Script:
    """`commands` rebuild the circuit with no file at hand. `skipped` names what was left out.

    `slips` maps each kind of likely mistake to the places that have it.
    """

    # By a snapshot, which needs only their names.
    unused_classes: tuple[str, ...] = ("tshape", "priceshape", "spectrum")

    def __init__(self, master: Path, encoding: str | None = None) -> None:
        self._encoding = encoding
        self.engine = new_engine()
        self.commands: list[str] = []
        self.files: dict[Path, None] = {}
        self.skipped: dict[str, None] = {}
        self.slips: dict[str, list[str]] = {}
        words = self.engine.Executive
        self._verbs = [words.Command(at + 1).lower() for at in range(words.NumCommands)]
        self._options = [words.Option(at + 1).lower() for at in range(words.NumOptions)]
        self._classes = [name.lower() for name in self.engine.Classes]
        self._variables: dict[str, Parameter] = {}
        self._place = ""
        self._folder, self._nesting = master.parent, list[Path]()
        self._redirects = self._bytes = 0
        self._follow(master.resolve())

    def add(self, *commands: str) -> None:
        """Commands of our own, after the file's."""
        for command in commands:
            self._run(command)

    def solve(self) -> None:
        """As a snapshot, for the taps and switches that it leaves. A later solve is the judge."""
        self.commands.append(USUAL_SOLVE)
        with suppress(EngineError):
            run(self.engine, self.commands[-1])

    def _follow(self, path: Path) -> None:
        self._redirects += 1
        self._bytes += path.stat().st_size
        if path in self._nesting:
            raise FeederError(f"{path.name} redirects to itself. Remove that redirect.")
        if len(self._nesting) > MOST_NESTING or self._redirects > MOST_REDIRECTS:
            raise TooLargeError(
                f"redirects are limited to {MOST_NESTING} deep and {MOST_REDIRECTS:,} in all. "
                "Join some files."
            )
        if self._bytes > MOST_BYTES:
            raise TooLargeError(f"a feeder is limited to {MOST_BYTES >> 20} MB. Use a part of it.")
        self.files[path], self._folder = None, path.parent
        self._nesting.append(path)
        for number, line in command_lines(path, self._encoding):
            given, unread = parameters(line)
            if given:
                self._place = f"{path.name}, line {number}"
                print(self._place, file=sys.stderr)  # names a fault, or a crash
                for slip, text in slips.in_text(line, unread):
                    self._note(slip, text)
                self._command(given)
        self._nesting.pop()

    def _command(self, given: list[Parameter]) -> None:
        first, *rest = (expanded(one, self._variables) for one in given)
        if first.name:  # Class.name.property=value, or a property of the active element
            target, _, name = first.name.rpartition(".")
            if target:
                self._run("set", self._target(target)._replace(name="object"))
            elif self._active.partition(".")[0] not in (self._class, ""):
                raise FeederError(
                    f"it follows an edit of a {self._class} that does not exist. Correct that name."
                )
            self._continue([first._replace(name=name), *rest])
            return
        verb = in_full(first.value.lower(), self._verbs)
        match verb:
            case None:
                raise FeederError(f"OpenDSS has no command {first.value[:40]!r}. Correct it.")
            case "new" | "edit" | "batchedit" if rest:
                target = rest[0].value if "." in rest[0].value else f"{self._class}.{rest[0].value}"
                self._edit(verb, self._target(target), rest[1:])
            case "more" | "m" | "~":
                self._continue(rest)
            case _ if verb in vocabulary.ELEMENT_COMMANDS and rest:
                element = self._target(rest[0].value)._replace(name=rest[0].name)
                self._run(verb, *map(plain, [element, *rest[1:]]))
                self._check_found(verb, element)
            case "?" | "dump" if rest:  # a report, but it selects its element
                self.skipped[verb] = None
                target = rest[0].value.rpartition(".")[0] if verb == "?" else rest[0].value
                with suppress(FeederError):
                    self._run("select", self._target(target))
            case "clear" | "clearall":
                self._variables.clear()
                self._run("clear")
            case "next" if rest and rest[0].value[0] in "yY":
                self._run("next year")
            case "set" | "solve" | "solveall":
                self._set(rest)
                if verb != "set":
                    self.solve()
            case "redirect" | "compile" if rest:
                folder = self._folder
                self._follow(self._file(rest[0].value, ".dss"))
                self._folder = folder if verb == "redirect" else self._folder
            case "cd" if rest:
                self._folder = find(self._folder, rest[0].value) or self._folder
            case "var":
                for one in given[1:]:  # variables inside a value are looked up when it is used
                    self._variables[one.name] = substituted(one, self._variables)
            case "buscoords" | "latlongcoords" | "setbusxy" | "interpolate":
                self._draw(verb, rest)
            case "capacity" | "estimate":
                raise FeederError(f"{verb} changes the loads in a way not followed. Remove it.")
            case _ if verb in vocabulary.BUILDING_COMMANDS:
                self._run(verb, *map(plain, rest))
            case _:
                self.skipped[verb] = None

    @property
    def _class(self) -> str:
        """Of the element that a continued line edits."""
        return str(self.engine.ActiveClass.ActiveClassName).lower() if self.commands else ""

    @property
    def _active(self) -> str:
        has_circuit = self.engine.NumCircuits > 0
        return str(self.engine.ActiveCircuit.ActiveDSSElement.Name).lower() if has_circuit else ""

    def _target(self, text: str) -> Parameter:
        """Class.name or a name alone, where the name may be a variable."""
        kind, dot, name = text.partition(".") if "." in text else ("", "", text)
        if dot and kind.lower() not in (*self._classes, "circuit"):
            raise FeederError(str(unknown_name("class", kind[:40], self._classes)))
        name = substituted(Parameter("", name), self._variables).value
        return Parameter("", f"{kind.lower()}{dot}{name}")

    def _note(self, slip: str, text: str) -> None:
        self.slips.setdefault(slip, []).append(f"{text[:60]} ({self._place})")

    def _check_found(self, verb: str, target: Parameter) -> None:
        is_one = verb in ("edit", "enable", "disable") and not target.value.endswith(".*")
        if is_one and self._active != target.value.lower():
            self._note(slips.NO_SUCH_ELEMENT, f"{verb} {target.value}")

    def _continue(self, given: list[Parameter]) -> None:
        if self.engine.NumCircuits == 0:
            raise FeederError("a line is continued before New Circuit. Move New Circuit up.")
        meant = self._active
        self._edit("~", Parameter("", f"{self._class}.{meant.partition('.')[2]}"), given)
        if self._active != meant:
            self._note(slips.OTHER_ELEMENT, f"{self._active} in place of {meant}")

    def _edit(self, verb: str, target: Parameter, given: list[Parameter]) -> None:
        kind, start = target.value.partition(".")[0], verb if verb == "~" else f"{verb} {target}"
        # A circuit's properties are its source's, after the first.
        known, at = (properties("vsource"), 0) if kind == "circuit" else (properties(kind), -1)
        kept, from_files = [], []
        for one in [] if kind in self.unused_classes else given:
            name = in_full(one.name, known) if one.name else [*known, None][at + 1]
            if name is None:
                fault = unknown_name(f"property of {target.value}", one.name or one.value, known)
                raise FeederError(str(fault))
            one, at = one._replace(name=name), known.index(name)
            if self._is_allowed(target.value, one):
                kept.append(located := self._located(one))
                from_files += [name] * (located is not one)
        if not from_files:
            self._run(start, *kept)
            self._check_found(verb, target)
            return
        run(self.engine, _spelled(start, *kept))
        self.commands.append(_spelled(start, *(k for k in kept if k.name not in from_files)))
        values = self.engine.ActiveCircuit.ActiveDSSElement.Properties
        wanted = _READ_BACK.get(kind, {name: name for name in from_files})
        data = [
            Parameter(name, values(told).Val.strip("[] "), True) for name, told in wanted.items()
        ]
        if kind == "loadshape":  # its peak may set a load's size
            data = [Parameter("npts", "1"), *(one for one in data if float(one.value))]
        self.commands.append(_spelled(f"edit {target}" if verb == "new" else start, *data))

    def _is_allowed(self, element: str, one: Parameter) -> bool:
        kind, letter = element.partition(".")[0], one.value[0].lower()
        if one.name in vocabulary.LIBRARIES:
            raise FeederError(
                f"{element} has {one.name}={one.value[:60]}, which would load a "
                "library and run its code. Remove it, and use one of OpenDSS's own models."
            )
        saves = one.name == "action" and letter not in vocabulary.ACTIONS.get(kind, letter)
        if saves or (one.name == "debugtrace" and letter in "yt"):
            self.skipped[one.name] = None
        return not saves and one.name not in ("debugtrace", "memorymapping")

    def _located(self, one: Parameter) -> Parameter:
        """The same parameter, or a new one with the full path of the data file that it names."""
        if one.name in vocabulary.DATA_FILES:
            return one._replace(value=str(self._file(one.value)), is_quoted=True)
        if (inner := file_reference(one)) is None:
            return one
        path = inner[0]._replace(value=f'"{self._file(inner[0].value)}"')
        text = " ".join(f"{part.name}={part.value}" for part in (path, *inner[1:]))
        return one._replace(value=text, is_quoted=True)

    def _set(self, given: list[Parameter]) -> None:
        at = -1
        for one in given:
            known = self._options
            name = in_full(one.name, known) if one.name else [*known, None][at + 1]
            at = at if name is None else known.index(name)
            if name in vocabulary.BUILDING_OPTIONS:
                self._run("set", plain(one._replace(name=name)))
            elif name == "controlmode":  # a snapshot has no time for the other modes to act in
                self._run("set", f"controlmode={'off' if one.value[0] in 'oO' else 'static'}")
            elif name == "mode":  # any change of mode resets the controls
                self._run("set mode=snapshot")
                if not "snapshot".startswith(one.value.lower()):
                    self.skipped["set mode"] = None
            elif name == "datapath":  # where files are read from, as well as written to
                self._folder = find(self._folder, one.value) or self._folder
            elif name not in vocabulary.SEARCH_OPTIONS:
                self.skipped[f"set {name or one.name[:40]}"] = None

    def _draw(self, verb: str, given: list[Parameter]) -> None:
        """A map changes no voltage, so a fault in it is none of the feeder's."""
        try:
            if verb.endswith("coords") and given:
                given = [Parameter("", str(self._file(given[0].value)), True)]
            run(self.engine, _spelled(verb, *map(plain, given)))
        except FeederError:
            self.skipped[f"a {verb} that failed"] = None

    def _file(self, name: str, suffix: str = "") -> Path:
        path = find(self._folder, name) or find(self._folder, name + suffix)
        if path is None or not path.is_file():
            raise FeederError(f"{name} is no file in {self._folder}. Add it, or correct the path.")
        self.files[path] = None
        return path

    def _run(self, *words: object) -> None:
        command = _spelled(*words)
        if unknown := VARIABLE_WORD.search(command):
            self._note(slips.NO_SUCH_VARIABLE, unknown[0])
        try:
            run(self.engine, command)
        except EngineError as error:
            hint = f" {unknown[0][:40]} {slips.NO_SUCH_VARIABLE}" if unknown else ""
            raise EngineError(f"{error}{hint}") from None
        self.commands.append(command)


def _spelled(*words: object) -> str:
    return " ".join(map(str, words))
