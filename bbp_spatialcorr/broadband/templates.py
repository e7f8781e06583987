"""The shipped workflow templates, and filling them in from BBP's installed packages."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from xml.sax.saxutils import escape

from ..catalog.packages import Package, data_folder, event_package, region_package
from ..errors import SpatialCorrError, suggest, warn
from ..formats.source import read_source
from ..formats.stations import read_stations
from ..formats.text import read_bytes
from ..formats.workflow_file import PLACEHOLDER, parse_workflow, rewritten
from ..resources import shipped_folder
from .builder import validation_workflow, with_files
from .installation import bbp_python, find_bbp
from .workflow import unfilled, with_step

DEFAULT_REGION = "LABasin500"
_VALIDATION = "validation_"


def template_names() -> list[str]:
    return sorted(path.stem for path in shipped_folder("xml_templates").glob("*.xml"))


def filled_template(
    name: str, source: Path | None = None, stations: Path | None = None, region: str | None = None
) -> bytes:
    """A template with all that is known filled in. A warning names the placeholders that are left."""
    name = name.removesuffix(".xml")
    if name not in template_names():
        raise SpatialCorrError(f"there is no template {name!r}. {suggest(name, template_names())}")
    own_files = _own_files(source, stations)
    if name.startswith(_VALIDATION):
        if source or region:
            raise SpatialCorrError("a validation event has its own source and region. Use the template scenario_SDSU")
        advice = "Set BBP_VAL_DIR and BBP_GF_DIR to have them filled in"
        values = {}
        if os.environ.get("BBP_VAL_DIR"):
            event = event_package(name.removeprefix(_VALIDATION))
            if not _fits_template(event):
                return _from_builder(event, stations)
            values = _event_values(event)
    else:
        advice = "Give --source and --stations, and set BBP_GF_DIR, to have them filled in"
        has_region = name != "step" and (region or os.environ.get("BBP_GF_DIR"))
        values = _region_values(region or DEFAULT_REGION) if has_region else {}
    content = _filled(read_bytes(shipped_folder("xml_templates") / f"{name}.xml"), values | own_files)
    if cause := unfilled(parse_workflow(content, name)):
        warn(f"the template {cause}. {advice}")
    return content


def _filled(template: bytes, values: dict[str, str]) -> bytes:
    texts = {f"REPLACE_{key}": escape(value, {'"': "&quot;"}) for key, value in values.items()}
    filled = PLACEHOLDER.sub(lambda found: texts.get(found[0], found[0]), template.decode())
    return filled.encode("ascii", "xmlcharrefreplace")


def _own_files(source: Path | None, stations: Path | None) -> dict[str, str]:
    values: dict[str, str] = {}
    if source:
        read_source(source)
        values |= {"source_path": os.path.abspath(source), "source": source.name, "rupture": f"{source.stem}.srf"}
    if stations:
        read_stations(stations)
        values |= {"stations_path": os.path.abspath(stations), "stations": stations.name}
    return values


def _region_values(name: str) -> dict[str, str]:
    region = region_package(name)
    values = {"region": region["velmodel_name"]}
    for method in ("gp", "sdsu"):
        model = region.path(f"velmodel_code_{method}")
        values |= {f"{method}_model_path": _by_variable(model, "GF"), f"{method}_model": model.name}
    return values


def _event_values(event: Package) -> dict[str, str]:
    source, stations = event.sources("sdsu")[0], event.station_list()
    return _region_values(event["event_velocity_model"]) | {
        "source_path": _by_variable(source, "VAL"),
        "source": source.name,
        "rupture": f"{source.stem}.srf",
        "stations_path": _by_variable(stations, "VAL"),
        "stations": stations.name,
        "recordings_path": _by_variable(event.path("event_obs_path"), "VAL"),
        "recordings_format": event["event_obs_format"],
        "gmpe_set": event["event_gmpe_set"],
        "cutoff_km": event["event_cutoff"],
        "shortest_period": event.settings.get("event_gof_plot_limit", "0.01"),
    }


def _by_variable(path: Path, kind: str) -> str:
    """A package's file as BBP writes it, so that the workflow runs on another installation too."""
    folder = data_folder(f"BBP_{kind}_DIR")
    return f"$BBP_INSTALL_{kind}/{path.relative_to(folder)}" if path.is_relative_to(folder) else str(path)


def _fits_template(event: Package) -> bool:
    """Whether BBP's builder would choose the template's steps for this package."""
    region = region_package(event["event_velocity_model"])
    return (
        len(event.sources("sdsu")) == 1
        and not event.method_files("sdsu", "scattering")
        and not event.settings.get("event_obs_corrections")
        and event.settings.get("event_type", "validation").lower() != "gmpe"
        and region.settings.get("velmodel_active_region", "true").lower() in ("true", "1")
    )


def _from_builder(event: Package, stations: Path | None) -> bytes:
    bbp = find_bbp()
    workflow = validation_workflow(bbp, event, "sdsu", bbp_python(bbp) or sys.executable)
    if stations:
        workflow = with_files(workflow, {event.station_list().name: stations.absolute()})
    return rewritten(workflow, with_step(workflow, {}, report=True))
