"""YAML, JSON and XML documents, and the version number that each of our formats carries."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree
from xml.parsers import expat

import yaml

from ..errors import error_at
from .text import GUESSED_ENCODING, decode_exactly, encoding_of, read_bytes, read_text

_Loader: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MAX_DEPTH = 20
_MAX_DEFAULTS = 1000  # characters


def read_yaml(path: Path) -> tuple[dict[str, Any], dict[str, int]]:
    """A YAML mapping with every scalar left as text, and the line of each top-level key.

    YAML's own typing reads 010 as 8 and 1e-3 as text, so callers convert what they expect.
    """
    lines = read_text(path).split("\n")
    lines = [re.sub(r"^\s+(?=#|$)", "", line).expandtabs(4) for line in lines]
    try:
        text = textwrap.dedent("\n".join(lines))
        _check_simple(text, path)
        root = yaml.compose(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"not valid YAML: {getattr(error, 'problem', None) or error}"
        raise error_at(path, mark.line + 1 if mark else None, cause) from None
    if root is None:
        return {}, {}
    if not isinstance(root, yaml.MappingNode):
        raise error_at(path, root.start_mark.line + 1, "expected lines of the form 'name: value'")
    return _plain(root, path), {key.value: key.start_mark.line + 1 for key, _ in root.value}


def _check_simple(text: str, path: Path) -> None:
    depth = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > _MAX_DEPTH or isinstance(event, yaml.AliasEvent):
            line = event.start_mark.line + 1 if event.start_mark else None
            raise error_at(path, line, "YAML aliases and deep nesting are not read; write the value out")


def _plain(node: Any, path: Path) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, path) for item in node.value]
    mapping = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise error_at(path, key.start_mark.line + 1, "expected 'name: value'")
        if key.value in mapping:
            raise error_at(path, key.start_mark.line + 1, f"{key.value!r} is given twice")
        mapping[key.value] = _plain(value, path)
    return mapping


def format_yaml(document: Mapping[str, Any], inline_lists: bool = True) -> bytes:
    style = None if inline_lists else False
    text = yaml.safe_dump(dict(document), sort_keys=False, default_flow_style=style, allow_unicode=True, width=106)
    return text.encode()


def parse_json(data: bytes, source: object) -> Any:
    """Another program's JSON, in any encoding. The caller must check the type of whatever it takes."""
    try:
        return json.loads(decode_exactly(data, source), strict=False)
    except json.JSONDecodeError as error:
        raise error_at(source, error.lineno, f"is not valid JSON at column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise error_at(source, None, "has brackets that are nested too deeply to be read as JSON") from None
    except ValueError:
        raise error_at(source, None, "holds a number with thousands of digits") from None


def parse_xml(data: bytes, source: object) -> ElementTree.Element:
    """The root of another program's XML. Tags keep their namespaces, which '{*}' matches in a search."""
    text = _xml_text(data, source)
    refuse_entities(text, source)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise error_at(source, error.position[0], f"is not valid XML: {expat.ErrorString(error.code)}") from None


def _xml_text(data: bytes, source: object) -> str:
    """Without the declaration, whose encoding an editor may have changed, and which counts only if UTF does not fit."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding *= *["']([\w-]+)""", data)
    if declared and encoding_of(data) == GUESSED_ENCODING and not re.match(rb"(?i)iso-8859-1$|latin", declared[1]):
        with suppress(LookupError, ValueError):
            data = data.decode(declared[1].decode()).encode()
    return re.sub(
        r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), decode_exactly(data, source), count=1
    )


def refuse_entities(text: str, source: object) -> None:
    """An entity can stand for another file, or for gigabytes. A DOCTYPE may declare only elements and attributes."""
    parser, defaults = expat.ParserCreate(), []

    def refuse() -> NoReturn:
        cause = "has a DOCTYPE that may define entities, and those are not expanded. Write them out, and remove it"
        raise error_at(source, parser.CurrentLineNumber, cause)

    def check(_name: str, system_id: str | None, _public_id: str | None, has_definitions: int) -> None:
        if system_id or (has_definitions and "<!ENTITY" in text):
            refuse()

    def check_default(_element: str, name: str, _type: str, default: str | None, _required: int) -> None:
        if default is not None:
            defaults.append(name + default)
        if sum(map(len, defaults)) > _MAX_DEFAULTS:
            cause = "has a DOCTYPE with long defaults for attributes, which every element would repeat. Remove it"
            raise error_at(source, parser.CurrentLineNumber, cause)

    parser.StartDoctypeDeclHandler, parser.AttlistDeclHandler = check, check_default
    parser.NotStandaloneHandler = refuse
    if "<!DOCTYPE" in text:
        with suppress(expat.ExpatError):  # which the parser proper will report
            parser.Parse(text, True)


def xml_line(data: bytes, root: ElementTree.Element, element: ElementTree.Element) -> int:
    """The line of an element of `parse_xml(data)`. It takes a second parse, and is meant for messages."""
    return xml_lines(data, root)[element]


def xml_lines(data: bytes, root: ElementTree.Element) -> dict[ElementTree.Element, int]:
    parser, lines = expat.ParserCreate(), []
    parser.StartElementHandler = lambda *_: lines.append(parser.CurrentLineNumber)
    parser.Parse(_xml_text(data, ""), True)
    return dict(zip(root.iter(), lines, strict=True))


def read_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """One of our own JSON files, checked to be of this kind and of a version that we know."""
    try:
        document = json.loads(read_bytes(path, 2**32))
    except ValueError as error:
        raise error_at(path, getattr(error, "lineno", None), f"this {kind} file is damaged") from None
    if not isinstance(document, dict) or document.get("format") != format_name(kind):
        raise error_at(path, None, f"is not a bbp_spatialcorr {kind} file")
    check_version(document.get("format_version"), newest, path, None)
    return document


def format_json(kind: str, version: int, content: Mapping[str, Any]) -> bytes:
    document = {"format": format_name(kind), "format_version": version, **content}
    return (json.dumps(document, indent=1, allow_nan=False) + "\n").encode()


def without_nan(value: Any) -> Any:
    """Nested lists and dicts with None for each NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def format_name(kind: str) -> str:
    return f"bbp_spatialcorr-{kind}"


def check_version(found: object, newest: int, source: object, line: int | None) -> None:
    if str(found) not in map(str, range(1, newest + 1)):
        cause = f"format_version is {found}, and this release reads up to {newest}"
        raise error_at(source, line, f"{cause}. If a later release wrote the file, upgrade bbp_spatialcorr")
