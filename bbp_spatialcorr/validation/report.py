"""The self-contained HTML page."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..version import __version__
from .events import DATA


@dataclass(frozen=True)
class Picture:
    file_name: str
    png: bytes
    caption: str

    @property
    def base64(self) -> str:
        return base64.b64encode(self.png).decode()


def report_files(title: str, figures: Mapping[str, Sequence[Picture]], **content: object) -> dict[str, bytes]:
    """report.html and each figure. `figures` are by summary label, with '' for those of the whole page."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((DATA / "report.html").read_text(encoding="utf-8"))
    blank: dict[str, object] = {"verdict": None, "summaries": [], "notes": [], "ratios": []}
    page = template.render(blank | content, title=title, figures=figures, version=__version__)
    pictures = {picture.file_name: picture.png for group in figures.values() for picture in group}
    return {**pictures, "report.html": page.encode(errors="replace")}
