"""Reading BBP's workflow XML, and replacing modules in it without touching any other byte."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

from ..errors import SpatialCorrError, error_at
from .text import read_bytes

PLACEHOLDER = re.compile(r"\bREPLACE_[a-z_]+")


@dataclass(frozen=True)
class Module:
    name: str
    staged_files: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()
    keywords: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Workflow:
    modules: list[Module]
    station_file: str
    text: str  # decoded by `codec`, which gives the same bytes back
    codec: str
    spans: list[tuple[int, int]]  # of each module in `text`

    @property
    def placeholders(self) -> list[str]:
        """The names from a template that have not been filled in."""
        texts = [self.station_file]
        for module in self.modules:
            texts += [*module.staged_files, *module.arguments, *module.keywords.values()]
        return sorted(set(PLACEHOLDER.findall(" ".join(texts))))


def read_workflow(path: Path) -> Workflow:
    return parse_workflow(read_bytes(path), path)


def parse_workflow(data: bytes, path: object) -> Workflow:
    codec = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2], "latin-1")
    parser, builder = expat.ParserCreate(), ElementTree.TreeBuilder()
    edges: list[int] = []

    def mark(tag: str) -> None:
        if tag == "BBP_Module":
            edges.append(len(data[: parser.CurrentByteIndex].decode(codec)))

    def start(tag: str, attributes: dict[str, str]) -> None:
        mark(tag)
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        mark(tag)
        builder.end(tag)

    def refuse_doctype(*_: object) -> None:
        raise error_at(path, parser.CurrentLineNumber, "a BBP workflow has no DOCTYPE")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_doctype
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise error_at(path, parser.CurrentLineNumber, f"not valid XML: {str(error).partition(':')[0]}") from None
    root, text = builder.close(), data.decode(codec)
    modules = [_module(element) for element in root.iterfind(".//BBP_Modules/BBP_Module")]
    if not modules or len(edges) != 2 * len(modules) or not all(module.name for module in modules):
        raise error_at(path, None, "is not a BBP workflow: it needs BBP_Modules, and a name in each BBP_Module")
    run = root.find(".//*[@input_station_file]")
    spans = [(first, text.index(">", last) + 1) for first, last in zip(edges[::2], edges[1::2], strict=True)]
    return Workflow(modules, "" if run is None else run.attrib["input_station_file"], text, codec, spans)


def _module(element: ElementTree.Element) -> Module:
    def content(child: ElementTree.Element) -> str:
        return "" if child.get("type") == "NoneType" else (child.text or "").strip()

    return Module(
        element.findtext("name", "").strip(),
        tuple(map(content, element.iter("file"))),
        tuple(map(content, element.iter("argument"))),
        {child.get("keyword", ""): content(child) for child in element.iter("keyword_argument")},
    )


def rewritten(workflow: Workflow, modules: Sequence[Module]) -> bytes:
    """The file with these modules. Those that it has already must keep their order."""
    text, spans = workflow.text, workflow.spans
    lead = re.search(r"(\r?\n|\r)?([ \t]*)\Z", text[: spans[0][0]])
    assert lead is not None
    newline, indent = lead[1] or "", lead[2]
    inner = re.match(r"[^>]*>[\r\n]+([ \t]*)", text[spans[0][0] :])
    step = inner[1][len(indent) :] if inner else ""

    kept = {id(module): number for number, module in enumerate(workflow.modules)}
    wanted = {id(module) for module in modules}
    # What stands between two modules, such as a comment, goes with the second, or is kept if that one goes.
    gaps = [text[end:start] for (_, end), (start, _) in zip([(0, spans[0][0]), *spans], spans, strict=False)]
    gaps[0] = newline + indent
    pieces, done = [], 0
    for module in modules:
        if id(module) not in kept:
            pieces += [newline + indent + line for line in _lines(module, step)]
            continue
        number = kept[id(module)]
        pieces += [gaps[at].rstrip() for at in range(done, number) if id(workflow.modules[at]) not in wanted]
        pieces += [gaps[number], text[slice(*spans[number])]]
        done = number + 1
    pieces += [gap.rstrip() for gap in gaps[done:]]
    return (text[: lead.start()] + "".join(pieces) + text[spans[-1][1] :]).encode(workflow.codec)


def _lines(module: Module, step: str) -> list[str]:
    from xml.sax.saxutils import escape, quoteattr  # which is slow to import

    def element(tag: str, children: list[str]) -> list[str]:
        return [f"<{tag}>", *(step + child for child in children), f"</{tag}>"]

    texts = [*module.staged_files, *module.arguments, *module.keywords.values()]
    if bad := [text for text in texts if not text.isprintable()]:
        raise SpatialCorrError(f"{bad[0]!r} holds a character that a workflow file cannot carry")
    # Every value is typed as text: BBP reads any positional bool as true, and the step converts for itself.
    keywords = [
        f'<keyword_argument keyword={quoteattr(name)} type="str">{escape(value)}</keyword_argument>'
        for name, value in module.keywords.items()
    ]
    children = [
        f"<name>{escape(module.name)}</name>",
        *element("staged_files", [f"<file>{escape(file)}</file>" for file in module.staged_files]),
        *element("arguments", [f'<argument type="str">{escape(value)}</argument>' for value in module.arguments]),
        *(element("keyword_arguments", keywords) if keywords else []),
    ]
    return [line.encode("ascii", "xmlcharrefreplace").decode() for line in element("BBP_Module", children)]
