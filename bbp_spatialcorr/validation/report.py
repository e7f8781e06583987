"""The self-contained HTML pages."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..version import __version__
from .events import DATA
from .results import REPORT_NAME, Validation, answers, intensity_table


@dataclass(frozen=True)
class Picture:
    file_name: str
    png: bytes
    caption: str

    @property
    def base64(self) -> str:
        return base64.b64encode(self.png).decode()


def validation_report(
    result: Validation, overview: Sequence[Picture], by_label: Mapping[str, Mapping[str, Sequence[Picture]]]
) -> dict[str, bytes]:
    """The files of the report of `validate`. Each ensemble's pictures are by the part of the page that shows them."""
    shown = [*overview, *(picture for parts in by_label.values() for part in parts.values() for picture in part)]
    content = {"result": result, "answers": answers, "overview": overview, "by_label": by_label}
    return report_files("validation.html", shown, title="Validation of spatial correlation", **content)


def report_files(template: str, pictures: Sequence[Picture], **content: object) -> dict[str, bytes]:
    """The page, and each of its pictures as a file too."""
    import jinja2

    loader = jinja2.FileSystemLoader(DATA)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.globals["intensity_table"] = intensity_table
    page = environment.get_template(template).render(content, pictures=pictures, version=__version__)
    return {**{picture.file_name: picture.png for picture in pictures}, REPORT_NAME: page.encode(errors="replace")}
