"""Units of ground motion, however they are spelled."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

DERIVATIVES = ("displacement", "velocity", "acceleration")  # of displacement, by their order
G_CM_S2 = 981.0  # as in BBP

# By symbol, the size in cm and the other spellings.
_LENGTHS = {
    "nm": (1e-7, "nanomet(?:er|re)s?"),
    "um": (1e-4, "μm|microns?|micromet(?:er|re)s?"),
    "mm": (0.1, "millimet(?:er|re)s?"),
    "cm": (1.0, "centimet(?:er|re)s?"),
    "m": (100.0, "met(?:er|re)s?"),
    "km": (1e5, "kilomet(?:er|re)s?"),
    "in": (2.54, "inch(?:es)?"),
    "ft": (30.48, "feet|foot"),
}
# Units with a name of their own: the quantity, the size in cm/s or cm/s², and the other spellings.
_NAMED = {
    "%g": ("acceleration", G_CM_S2 / 100, "% g|percent g|pct ?g"),
    "mg": ("acceleration", G_CM_S2 / 1000, "milli-? ?g"),
    "ug": ("acceleration", G_CM_S2 / 1e6, "μg|micro-? ?g"),
    "g/10": ("acceleration", G_CM_S2 / 10, "g / 10"),
    "g": ("acceleration", G_CM_S2, "g'?s|g-force|gravity"),
    "mgal": ("acceleration", 1e-3, "milligals?"),
    "gal": ("acceleration", 1.0, "gals|galileos?"),
    "kine": ("velocity", 1.0, "kines"),
}

_SECOND = r"(?:seconds?|secs?|s)"
_PER = r"(?:\.? ?/ ?|[ _]per[ _]|p|_)"
_SQUARED = rf"(?: ?(?:\^|\*\*) ?2|2|[ _-]?(?:squared|sq)|(?:{_PER}|[*.· ]?){_SECOND})"
_TO_THE_MINUS = rf"[ *.·⋅]{{0,3}}{_SECOND} ?(?:\^|\*\*)? ?"
_PER_SECOND = rf"{_PER}{_SECOND}|{_TO_THE_MINUS}(?:-1|\(-1\))"
_PER_SECOND_SQUARED = (
    rf"{_PER}(?:{_SECOND}{_SQUARED}|\({_SECOND}{_SQUARED}\)|sq(?:uare)?\.? ?{_SECOND})|{_TO_THE_MINUS}(?:-2|\(-2\))"
)
_POWER_OF_TEN = r"1e[+-]?\d\d?|10(?:\^|\*\*)[+-]?\d\d?|0\.0{0,9}1"
_LENGTH = "|".join(f"{others}|{symbol}" for symbol, (_, others) in _LENGTHS.items())
_NAME = "|".join(f"{others}|{symbol}" for symbol, (_, _, others) in _NAMED.items())
_UNITS = (
    rf"(?<![^\W_])(?<![/^])(?:(?P<factor>{_POWER_OF_TEN})[ *x]{{0,3}})?"
    rf"(?:(?P<name>{_NAME})|(?P<length>{_LENGTH})(?:(?P<acceleration>{_PER_SECOND_SQUARED})|(?P<velocity>{_PER_SECOND}))?)"
    r"(?![\w/^*]|-\d)"
)


@dataclass(frozen=True)
class Units:
    """Values times `in_cm` are in cm, cm/s or cm/s²."""

    quantity: str
    in_cm: float = 1.0

    def __str__(self) -> str:
        per_second = "/s" * DERIVATIVES.index(self.quantity)
        lengths = [symbol + per_second for symbol, (size, _) in _LENGTHS.items() if size == self.in_cm]
        names = [symbol for symbol, (*meaning, _) in _NAMED.items() if meaning == [self.quantity, self.in_cm]]
        return [*lengths, *names, f"{self.in_cm:g} cm{per_second}"][0]

    @property
    def is_of_gravity(self) -> bool:
        """Such units name no length, so they say nothing of a velocity or a displacement."""
        return self.quantity == "acceleration" and "g" in str(self)

    @property
    def implied_quantity(self) -> str | None:
        """What units that a user gives say of the quantity. A bare length suits any, and says nothing."""
        return None if self.quantity == "displacement" else self.quantity

    def of(self, quantity: str) -> Units:
        """Another quantity in the same unit of length, or in cm if these units name none."""
        return self if quantity == self.quantity else Units(quantity, 1.0 if self.is_of_gravity else self.in_cm)


def plain_spelling(text: str) -> str:
    """Lower case, with single spaces, and with no superscripts or TeX."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-")
    return " ".join(re.sub(r"\\mathrm|\\text|\\rm|\\,|[${}]", "", text).split())


def find_units(text: str) -> Iterator[tuple[Units, re.Match[str]]]:
    """Whatever could be units in a text of `plain_spelling`, and where it stands."""
    for match in re.finditer(_UNITS, text):
        if match["name"]:
            quantity, size = next(
                (quantity, size)
                for symbol, (quantity, size, others) in _NAMED.items()
                if re.fullmatch(f"{symbol}|{others}", match["name"])
            )
        else:
            quantity = next((name for name in ("acceleration", "velocity") if match[name]), "displacement")
            size = next(
                size
                for symbol, (size, others) in _LENGTHS.items()
                if re.fullmatch(f"{symbol}|{others}", match["length"])
            )
        factor = float(re.sub(r"^10(\^|\*\*)", "1e", match["factor"] or "1"))
        yield Units(quantity, size * factor), match


def parse_units(text: str) -> Units | None:
    """The units that the whole of a text names.

    >>> parse_units("m/s²")
    Units(quantity='acceleration', in_cm=100.0)
    """
    text = plain_spelling(text)
    return next((units for units, match in find_units(text) if match[0] == text), None)


def for_udunits(units: Units) -> str:
    """The spelling for netCDF. In UDUNITS, g is a gram, and `gravity` is not quite our 981 cm/s².

    >>> for_udunits(Units("acceleration", 981.0))
    '981 cm/s/s'
    """
    if any(size == units.in_cm for size, _ in _LENGTHS.values()):
        return str(units)
    return f"{units.in_cm!r}".removesuffix(".0") + f" {Units(units.quantity)}"


def parse_scaled_units(text: str) -> Units | None:
    """As `parse_units`, but any number may stand before them, as in UDUNITS."""
    scaled = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?)[ *]+(.+)", text, re.ASCII)
    if scaled is None:
        return parse_units(text)
    factor, units = float(scaled[1]), parse_units(scaled[2])
    return Units(units.quantity, factor * units.in_cm) if units and factor else None


def units_option(value: object) -> str:
    """The checked value of the option `units`."""
    units = parse_units(str(value))
    if units is None:
        raise ValueError("units of ground motion, such as cm/s, m/s^2, mm, g or gal")
    return str(units) if parse_units(str(units)) == units else plain_spelling(str(value))
