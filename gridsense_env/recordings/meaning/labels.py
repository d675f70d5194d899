"""What a header, or a cell that names a kind of row, says about its values."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from gridsense_env.recordings.meaning.words import MEANINGS, folded, whole
from gridsense_env.recordings.units import Unit, unit_named

_WORDS = re.compile(whole("|".join(f"({pattern})" for pattern in MEANINGS.values())))
_MEANINGS = ("", *MEANINGS)  # by the number of their group
_PHASES = dict(zip("123abcrst", "123" * 3, strict=True))


@dataclass(frozen=True)
class Label:
    """Each field is empty where the text does not say."""

    unit: Unit | None = None
    quantity: str = ""  # voltage, nominal, active, reactive or other
    direction: str = ""  # consumption or generation
    may_be_either: bool = False  # it names a flow, by a word that is used both ways
    is_net: bool = False
    names_a_value: bool = False
    phase: str = ""
    tariff: str = ""  # or the number of a register
    rest: str = ""  # what no word explains, such as a meter's name

    @property
    def part(self) -> tuple[str, ...]:
        """Which part of a meter's load this is, if it is not the whole."""
        return tuple(filter(None, (self.phase and f"L{self.phase}", self.tariff)))

    def over(self, other: "Label") -> "Label":
        """This label, with what it leaves open taken from the other."""
        said = {name: value for name, value in vars(self).items() if value}
        if self.quantity == "active" and not self.unit and other.quantity:
            del said["quantity"]  # "power" and "energy" are said of reactive power too
        said["rest"] = f"{other.rest} {self.rest}".strip()
        return replace(other, **said)


@lru_cache(maxsize=4096)
def read_label(text: str) -> Label:
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)  # voltagePu
    found: dict[str, str] = {}
    pieces, end = [], 0
    for match in _WORDS.finditer(folded(text)):
        if re.fullmatch(r"\d\D+\d", text[max(match.start() - 1, 0) : match.end() + 1]):
            continue  # letters within a serial number
        found[_MEANINGS[match.lastindex or 0]] = match[0]
        pieces.append(text[end : match.start()])
        end = match.end()
    rest = re.sub(r"[(\[][\W_]*[)\]]", "", " ".join([*pieces, text[end:]]))
    rest = re.sub(r"[\W_]* [\W_]*", " ", rest)
    rest = re.sub(r"^[\W_]+|[\W_]+$", "", rest)
    unit = unit_named(found.get("unit", ""))
    directions = [name for name in ("consumption", "generation", "neither") if name in found]
    is_plain = len(directions) == 1 and directions != ["neither"]
    tariff = found.get("tariff", "")
    if is_plain and not tariff and re.fullmatch("[1-9]", rest):
        tariff = rest
    return Label(
        unit=unit,
        quantity=_quantity(found, unit, bool(directions)),
        direction=directions[0] if is_plain else "",
        may_be_either=not is_plain and bool(directions or "either" in found),
        is_net="net" in found or ("grid" in found and not directions),
        names_a_value="value" in found,
        phase=_PHASES.get(found.get("phase", " ")[-1], ""),
        tariff=tariff,
        rest=rest if is_plain or not (directions or "either" in found) else text,
    )


def _quantity(found: dict[str, str], unit: Unit | None, is_flow: bool) -> str:
    by_word = next((name for name in ("voltage", "reactive", "active") if name in found), "")
    measured = unit.quantity if unit and by_word != "reactive" else by_word
    if "nominal" in found and "other" not in found:
        return "nominal" if measured in ("", "voltage") else "other"  # such as a rated power
    is_current = not unit and ("current" in found or ("electricity" in found and not is_flow))
    return "other" if "other" in found or is_current else measured
