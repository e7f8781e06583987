"""What a seismogram's comment lines say of its columns and units.

Headers are free text, in which other things have units too: a site's Vs30, a depth, a peak value.
"""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import error_at
from .units import Units, find_units, parse_units, plain_spelling

SUFFIX_QUANTITY = {".vel": "velocity", ".acc": "acceleration", ".dis": "displacement"}

_LONGEST_LINE = 400  # a longer one is prose
# Most lines that differ from file to file give one name or number. Passing them over saves time.
_OF_THE_SITE = re.compile(r"[#% ]*(?i:site|station|longitude|latitude|Sim \w+, stat) ?[:=] *\S*|[^:]*\): *[-\d.]+")
_DIRECTION = re.compile(
    r"(?<![a-z/'])(?:[avdu]_?|vel|acc|dis|[bhe][hnlx])?"
    r"(?:(?P<N>north[-_ /]?south|north|n[-_/]?s|n)|(?P<E>east[-_ /]?west|east|e[-_/]?w|e)"
    r"|(?P<U>up[-_ /]?down|up|u[-_/]?d|down|vertical|vert?|z|u))(?![a-z/']|[+-]?\d\d)"
)
_AZIMUTHS = re.compile(r"\b(?:orientations?|components?|azimuths?)\W+(\w+)[ ,;]+(\w+)[ ,;]+(\w+)\W*$")
_DIRECTION_OF_AZIMUTH = {"0": "N", "000": "N", "360": "N", "180": "N", "90": "E", "090": "E", "270": "E"}
_NUMBERED_COLUMN = re.compile(r"\bcol(?:umn)?s?\.? ?#?(\d)\b|^\W*(\d)(?:[:).]|st|nd|rd|th)\s")
_COLUMN_WORDS = re.compile(r"(?<![a-z])(time|t|columns?|components?|channels?|order|fields|orientations?)(?![a-z])")
_MOTION_WORDS = re.compile(r"(?<![a-z])(units?|acc|vel|dis(?!t)|amplitude|data|values|motion|seismogram)")
_OTHER_THINGS = re.compile(
    r"(?<![a-z])(v_?[sp](30)?|vr|pg[avd]|peak|max|maximum|min|minimum|mean|rms|shear|[ps][- ]wave"
    r"|rupture (velocity|speed)|slip|velocity model|scale|sensitivity|gain|original\w*)(?![a-z])"
)
_OTHER_LENGTHS = re.compile(
    r"(?<![a-z])(depth|elev\w*|dist\w*|r_?(rup|jb)|coord\w*|location|position|grid|spacing|height|length|width)(?![a-z])"
)
_QUANTITY_WORDS = re.compile(
    r"(?<![a-z])(accel|veloc|displac)(?:erations?|erograms?|ity|ities|ements?)(?![a-z])"
    r"(?![ _-]?(?:model|struct|prof|file|mesh))"
)
_STATED_UNITS = re.compile(r"\bunits?(?: of \w+)? ?[=:] ?(\S+)$")
_STATION = re.compile(r"\b(?:site|station(?:[ _](?:name|code|id))?|stat)\s*[:=]\s*([^\s,;]+)", re.IGNORECASE)


@dataclass(frozen=True)
class _Line:
    """What one line says. Of a header's lines with units, those of the lowest `rank` are believed."""

    directions: str = ""  # of the columns after time, such as "NEU", with "?" for those that it does not name
    units: tuple[Units, ...] = ()
    rank: int = 0
    unknown_units: str | None = None


def named_quantity(file_name: str) -> str | None:
    return SUFFIX_QUANTITY.get(os.path.splitext(os.path.splitext(file_name)[0])[1])


def column_header(quantity: str, in_cm: float = 1.0) -> str:
    units = Units(quantity, in_cm)
    return f"# time(sec)  N-S({units})  E-W({units})  U-D({units})"


def stated_station(header: Sequence[str]) -> str | None:
    return next((match[1] for line in header if (match := _STATION.search(line))), None)


def is_east_first(header: Sequence[str], source: object) -> bool:
    """Whether the columns are time, east, north, up. A vertical that is not last is refused."""
    east_first = set()
    for line in header:
        directions = _read_line(line).directions
        if "U" in directions[:2] or directions[2:] in ("N", "E"):
            cause = f"the columns must be time, north, east, up (or with east before north), not {line!r}"
            raise error_at(source, None, cause)
        east_first |= {(direction == "E") == (at == 0) for at, direction in enumerate(directions) if direction in "NE"}
    if len(east_first) > 1:
        raise error_at(source, None, "the header puts both north and east in one column. Correct it")
    return True in east_first


def stated_units(header: Sequence[str]) -> list[Units]:
    """The units that the header gives to the motion: more than one if it is unclear."""
    lines = [line for line in map(_read_line, header) if line.units]
    best = min((line.rank for line in lines), default=0)
    return list(dict.fromkeys(units for line in lines if line.rank == best for units in line.units))


def held_units(
    header: Sequence[str], file_name: str, source: object, quantity: str = "auto", units: str | None = None
) -> tuple[Units | None, list[str]]:
    """What a file holds, or None if nothing says; and warnings. `quantity` and `units` are the options.

    The quantity is that of the name, or else of the options, or else of the header.
    """
    stated, given = stated_units(header), parse_units(units) if units else None
    named = named_quantity(file_name)
    held = named or (None if quantity == "auto" else quantity)
    if given and not named and given.implied_quantity:
        if held not in (None, given.quantity):
            raise error_at(source, None, f"the option units ({given}) is not of {held}, as the option quantity says")
        held = given.quantity
    if held is None:
        if len({each.quantity for each in stated}) != 1:
            return None, []
        held = stated[0].quantity
        if (worded := _worded_quantities(header)) and held not in worded:
            cause = f"the header's words say {worded[0]}, but its units ({stated[0]}) are of {held}"
            raise error_at(source, None, f"{cause}. Say which it is with --quantity")
    if given and (held == given.quantity or not given.is_of_gravity):
        return given.of(held), []

    fitting = [each for each in stated if each.quantity == held]
    choices = {each.of(held) for each in fitting or stated} or {Units(held)}
    if len(choices) > 1:
        cause = f"the header gives several units ({', '.join(map(str, stated))}). Say which is right with --units"
        raise error_at(source, None, cause)
    result = choices.pop()
    taken = f"It is read as {held} in {result}; --units gives other units"
    if stated and not fitting:
        by = "the file's name" if named else "the option quantity"
        return result, [f"{by} says {held}, but the header says {stated[0].quantity} ({stated[0]}). {taken}"]
    unknown = [] if stated else [word for line in header if (word := _read_line(line).unknown_units)]
    return result, [f"the header gives the units as {word!r}, which is not known. {taken}" for word in unknown[:1]]


def _worded_quantities(header: Sequence[str]) -> list[str]:
    """Those that the header names in words, leaving out what the motion was derived from, and other things."""
    lines = (line.lower() for line in header if len(line) <= _LONGEST_LINE)
    texts = (re.split(r"\b(?:from|integral|derivative|integrat\w+|differentiat\w+)\b", line)[0] for line in lines)
    words = (word for text in texts if not _OTHER_THINGS.search(text) for word in _QUANTITY_WORDS.findall(text))
    return [next(name for name in SUFFIX_QUANTITY.values() if name.startswith(word)) for word in words]


@functools.lru_cache(maxsize=4096)
def _read_line(line: str) -> _Line:
    if len(line) > _LONGEST_LINE or _OF_THE_SITE.fullmatch(line):
        return _Line()
    text = re.sub(r"[(\[][^()\[\]]*$", "", plain_spelling(line))  # SDSU cuts its last label short
    directions = _directions(text)
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)
    has_a_label_for_each = len(bracketed) > 2 and bracketed[-1] == bracketed[-2]
    if directions or has_a_label_for_each or re.search(r"\bcolumn \d", text):
        units = _motion_units(text, is_about_motion=True)
        return _Line(directions, units, 0, bracketed[-1] if has_a_label_for_each and not units else None)
    is_about_motion = bool(_MOTION_WORDS.search(text))
    units = _motion_units(text, is_about_motion)
    is_about_others = "time" in text or _OTHER_THINGS.search(text) or _OTHER_LENGTHS.search(text)
    unknown = None if units or is_about_others else _STATED_UNITS.search(text)
    return _Line("", units, 1 if is_about_motion else 2, unknown[1] if unknown else None)


def _directions(text: str) -> str:
    if azimuths := _AZIMUTHS.search(text):
        text = "order " + " ".join(_DIRECTION_OF_AZIMUTH.get(word, word).lower() for word in azimuths.groups())
    elif re.match(r"\W*time\b", text):
        text = re.sub(r"(?<![\w.])\d\d\d(?![\w.])", lambda word: _DIRECTION_OF_AZIMUTH.get(word[0], "").lower(), text)
    elif _OTHER_THINGS.search(text) or _OTHER_LENGTHS.search(text):
        return ""
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", text)
    found = "".join(str(match.lastgroup) for match in _DIRECTION.finditer(bare))
    if letters := re.search(r"\b(?:order|columns?|components?)\b.*\b([enz]{3}|[enu]{3})\b", bare):
        found = letters[1].upper().replace("Z", "U")
    columns = [int(first or second) for first, second in _NUMBERED_COLUMN.findall(text)]
    if len(columns) == 1 and len(set(found)) == 1 and columns[0] in (2, 3, 4):
        return ("?" * (columns[0] - 2) + found[0]).ljust(3, "?")
    if re.search(r"\bpositive\b|\+", bare):  # a line on signs names the directions in any order
        return ""
    found = re.sub(r"(.)\1+", r"\1", found)  # as in "vertical up"
    if found in ("NE", "EN") and re.match(r"\W*(time|t)\b", bare):
        return f"{found}?"
    is_heading = _COLUMN_WORDS.search(bare) or len(bare.strip("#% ").split()) <= 4
    return found if is_heading and sorted(found) == ["E", "N", "U"] else ""


def _motion_units(text: str, is_about_motion: bool) -> tuple[Units, ...]:
    found = []
    for units, match in find_units(text):
        before, after = re.split(r"[,;] (?=.*\w)", text[: match.start()])[-1], text[match.end() :]
        is_bracketed = before.rstrip().endswith(("(", "[")) and after.lstrip().startswith((")", "]"))
        if match["factor"] and "unit" not in before and not is_bracketed:  # such as "amplitude 0.1 g"
            continue
        if _are_of_another_thing(units, before, after, is_bracketed):
            continue
        # "m", "g" and "in" are also letters and words, so they count only where units are expected.
        is_unmistakable = match["acceleration"] or match["velocity"] or match["name"] in ("gal", "gals", "kine")
        follows_a_label = re.search(r"\b(units?|acc|vel|dis).*[=:,] ?$", before) and re.match(r"$| \(|,", after)
        follows_a_lead = re.search(r"(\bunits? ?(of|are|is|[=:])?|\bin|_) ?[\"']?$", before)
        is_expected = is_bracketed or follows_a_label or (follows_a_lead and (match[0] != "in" or not after))
        if is_unmistakable or (is_expected and (is_about_motion or match["name"])):
            found.append(units)
    return tuple(found)


def _are_of_another_thing(units: Units, before: str, after: str, is_bracketed: bool) -> bool:
    """`before` and `after` are the text around the units, back to the start of their clause."""
    follows_a_value = not is_bracketed and re.search(r"(?<![\w-])[+-]?\d[\d.]*(e[+-]?\d+)? ?\(?$", before)
    precedes_a_value = re.match(r"[)\]]?( ?[=:] ?[+-]?\.?\d| [\d.]+$)", after)
    is_another_length = units.quantity == "displacement" and _OTHER_LENGTHS.search(before)
    is_former = before.endswith("from ")
    return bool(follows_a_value or precedes_a_value or is_another_length or is_former or _OTHER_THINGS.search(before))
