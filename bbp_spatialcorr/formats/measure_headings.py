"""What a heading such as 'PGA (%g)', 'SA(0.3)_LN_SIGMA' or 'T1.000S' says of its column.

Known words are taken out one by one, and what is left must be the units. So no word is ever ignored.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .recordings import PEAKS, Measure
from .units import G_CM_S2, parse_units, plain_spelling

HORIZONTALS = ("first", "second")


def _word(pattern: str) -> str:
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


_DURATION = r"(?<![a-z])(?:(?:sig(?:nificant)?[ _]?)?dur(?:ation)?[ _(]*d?s?|r?sd|d[sa]?|t)[ _(]*0?5%?(?:to|[\W_]){0,3}"
_KINDS = {
    "d5_75": _DURATION + "75%?",
    "d5_95": _DURATION + "95%?",
    "pga": r"pga|peak[ _]?(?:ground[ _]?)?acc(?:el(?:eration)?)?|" + _word("a_?max"),
    "pgv": r"pgv|peak[ _]?(?:ground[ _]?)?vel(?:ocity)?|" + _word("v_?max"),
    "cav": r"cumulative[ _]absolute[ _]velocity|" + _word("cav"),
    "arias": r"arias(?:[ _]?intensity)?|" + _word("ia|ai"),
    "rotd50": r"(?:pseudo[ _-]?)?spectral[ _]?acc(?:el(?:eration)?)?|(?<![a-z])p?sa(?=t?(?![a-z]))",
}
_COMPONENTS = {
    "rotd50": r"r(?:ot)?[ _]?d[ _(]?50(?:\.0(?!\d))?",
    "rotd100": r"r(?:ot)?[ _]?d[ _(]?100",
    "mean": _word(r"geo(?:m(?:etric)?)?[ _.-]?mean|gm(?:ean)?|geom"),
    "larger": _word(r"(?:larger|largest|greater|max(?:imum)?)(?:[ _]of[ _]two)?(?:[ _]?horizontals?)?"),
    "first": _word(r"h1|n[_-]?s|north|n"),
    "second": _word(r"h2|e[_-]?w|east|e"),
    "vertical": _word(r"z|v|u[_-]?d|up|vert(?:ical)?"),
}
_SIGMA = r"(?:sigma|sd|std[ _]?(?:dev)?)"
_ROLES = {"sigma": _word(rf"ln[ _]?{_SIGMA}|{_SIGMA}[ _(]*ln"), "flag": _word("flag")}
_LOGARITHMS = {"ln": r"(?<![a-z])ln", "log10": r"(?<![a-z])log_?10"}
_PERIOD = r"(?:(?<![a-z])(t) ?(=)? ?)?(?<![\ds/^])(\d+(?:[.,p_]\d+)?|(?<=[(_=])\.\d+)(?:[ _]?(s|secs?|hz)(?![a-z]))?"
_OF_NO_USE = _word("pgd|eas|fas|mmi")
_SUSPECT = _word(rf"acc(?:el(?:eration)?)?|vel(?:ocity)?|psv|sv|avg_?sa|dur(?:ation)?|r?sd|ds|{_SIGMA}|uncertainty")
_SUSPECT += r"|^(?:t[\W_]*)?[\d.,]+ ?(?:s|sec|hz)?$|^d[\W_]*\d+[_-]\d|^d\d\d|\((?:%? ?g|gal|cm/s[^)]*)\)"

# By kind, the quantity, and the size of our unit in cm/s², cm/s or s.
_OURS = {
    **dict.fromkeys(["pga", "rotd50"], ("acceleration", G_CM_S2)),
    **dict.fromkeys(["pgv", "cav", "arias"], ("velocity", 1.0)),
    **dict.fromkeys(["d5_75", "d5_95"], ("time", 1.0)),
}
_USUAL = {"pga": "g", "rotd50": "g", "pgv": "cm/s", "d5_75": "s", "d5_95": "s"}
_OPENQUAKE = {**_USUAL, "cav": "g s", "arias": "m/s"}


@dataclass(frozen=True)
class MeasureHeading:
    measure: Measure
    role: str  # "value", "sigma" or "flag"
    component: str | None  # a key of `_COMPONENTS`
    logarithm: str | None  # "ln" or "log10"
    units: str  # as stated, or "" if they are not
    usual_units: str

    def ln_value(self, number: float) -> float:
        """In our units. NaN for an amplitude that is not above zero."""
        scale = math.log(size_of(self.units or self.usual_units, self.measure[0]))
        if self.logarithm:
            return number * (math.log(10) if self.logarithm == "log10" else 1) + scale
        return math.log(number) + scale if number > 0 else math.nan


class _Label:
    def __init__(self, label: str) -> None:
        self.left = plain_spelling(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", label[:200]))

    def take(self, pattern: str) -> re.Match[str] | None:
        if found := re.search(pattern, self.left):
            self.left = f"{self.left[: found.start()]} {self.left[found.end() :]}"
        return found

    def choose(self, patterns: Mapping[str, str]) -> str | None:
        return next((name for name, pattern in patterns.items() if self.take(pattern)), None)


def component_named(cell: str) -> str | None:
    """What a cell of a column of components says. The last letter of a SEED channel is its direction."""
    return _Label(re.sub(r"(?i)^(.*\.)?[behs][hln](?=[enz]$)", "", cell)).choose(_COMPONENTS)


def counts_tenths(labels: Sequence[str]) -> bool | None:
    """Whether psa10 is at 1 s, as beside ShakeMap's psa03, or at 10 s, as beside psa0.3. None if nothing tells."""
    text = " ".join(map(plain_spelling, labels))
    if re.search(r"sa_?0\d(?![\d.p])", text):
        return True
    return False if re.search(r"sa\d(?!\d)", text) else None


def read_heading(label: str, in_tenths: bool | None) -> MeasureHeading | None:
    """None for a column that holds none of our measures. A ValueError says why one that may cannot be understood."""
    words = _Label(label)
    if re.search(_OF_NO_USE, words.left) or re.search(r"v_?s[ _]?30|shear|dist", words.left):
        return None
    role, logarithm = words.choose(_ROLES) or "value", words.choose(_LOGARITHMS)
    is_openquake = words.take(_word("value"))
    words.take(r"(?<![\d.-])5(?:\.0)? ?%(?! ?[g-])(?:[ _-]?damp(?:ed|ing))?(?![ _]?to)")
    component = words.choose({name: _COMPONENTS[name] for name in ("rotd50", "rotd100")})
    kind = words.choose(_KINDS)
    component = component or (words.choose(_COMPONENTS) if kind else None)
    if kind is None and (component or re.match(r"t ?(= ?\d|-?\d*[.,p_]\d)", words.left.strip())):
        kind = "rotd50"
    if kind is None:
        if role == "value" and re.search(_SUSPECT, plain_spelling(label)):
            raise ValueError("it names no measure that is known, such as pga_g, sa_1.0, d5_75_s or pga_ln_sigma")
        return None
    if component == "vertical":
        return None
    if kind not in PEAKS and component in ("larger", "rotd100"):
        raise ValueError("only peaks can be converted from that component")
    period_s = _period_s(words, label, in_tenths) if kind == "rotd50" else None
    if re.search(_word(_SIGMA), words.left):
        raise ValueError("an uncertainty must be in ln, under a heading such as pga_ln_sigma")
    words.take(_word("obs(?:erved)?|recorded|horizontal"))
    units = re.sub(r"[()\[\]{}]|^\W*in ", " ", words.left).strip(" _.,:;=-")
    if len({each.replace("_", "/") for each in units.split()}) == 1:  # a row of units may repeat the heading's
        units = units.split()[0]
    usual_units = (_OPENQUAKE if is_openquake else _USUAL).get(kind, "")
    if role == "value":
        size_of(units or usual_units, kind)
    return MeasureHeading((kind, period_s), role, component, logarithm, units, usual_units)


def _period_s(words: _Label, label: str, in_tenths: bool | None) -> float:
    found = None if re.search(r"(?<!sa)-\s*\d*\.?\d", re.sub(r"s\^?-[12]", "", label.lower())) else words.take(_PERIOD)
    if found is None:
        raise ValueError("it gives no period, as sa_1.0 does")
    digits, unit = found[3], found[4]
    number = float(re.sub(r"[,p_]", ".", digits))
    if digits.isdecimal() and found.string[: found.start(3)].endswith("."):
        raise ValueError(f"the period could be {digits} or 0.{digits} s. Give it as in sa_1.0")
    if digits.isdecimal() and len(digits) > 1 and (digits[0] == "0" or not unit):
        text = plain_spelling(label)
        if in_tenths and len(digits) == 2 and re.search(rf"sa_?{digits}", text):
            number /= 10
        elif digits[0] == "0" or len(digits) > 2 or (in_tenths is None and f"sa{digits}" in text):
            raise ValueError(f"{digits} could be seconds or parts of one. Give the period with a point, as in sa_1.0")
    period_s = 1 / number if unit == "hz" and number else number
    if not 0.001 <= period_s <= 20:
        raise ValueError(f"{period_s:g} s is no period from 0.001 to 20 s")
    return period_s


def size_of(units: str, kind: str) -> float:
    """Of these units, in those that we have for this kind of measure. A ValueError says why they do not suit it."""
    quantity, ours = _OURS[kind]
    if not units:
        raise ValueError("it states no units, and several are usual. Add them, as in cav (cm/s) or arias (m/s)")
    if quantity == "time" and re.fullmatch(r"s|secs?|seconds?", units):
        return 1.0
    if kind == "cav" and re.fullmatch(r"g[ _.*·-]?(s|sec)", units):
        return G_CM_S2
    respelled = re.sub(r"^([cm]?m)[ .]?(?=s)", r"\1/", re.sub(r"^(%|pct|percent|pc)[ _]?g?$", "%g", units))
    for found in map(parse_units, (units, respelled)):
        if found and found.quantity == quantity:
            return found.in_cm / ours
    raise ValueError(f"{units!r} is not understood as units of {quantity}")
