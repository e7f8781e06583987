"""Adding the step to workflow files."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from ..calibration.correction import Calibration
from ..calibration.target import check_target
from ..catalog.ruptures import GIVE_SOURCE, Metadata, given_rupture
from ..catalog.workflows import SUMMED_SEGMENTS, argument_of, lone_segment, source_file, source_files, staged_path
from ..constants import FEWEST_STATIONS
from ..correlating.guards import refuse_placed
from ..correlating.requirements import refuse_distant, refuse_few, refuse_piece
from ..errors import SpatialCorrError, error_at, warn
from ..formats.stations import read_stations
from ..formats.text import read_bytes
from ..formats.workflow_file import Module, Workflow, read_workflow, rewritten
from ..models.files import Model, load_samplable
from ..options import SELF, convert_option, convert_options, is_path, make_options, option_names, paths_in, with_paths
from ..reporting import log
from ..storage.writing import write_files
from .placement import REPORT_STEP, STATION_ARGUMENT, STEP, measured_before, place_for, target_at, usual_target


def add_to_workflows(
    paths: Sequence[Path],
    output: Path | None,
    options: Mapping[str, object],
    report: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Add or update the step in XML files, or in each XML file of a folder. With no `output`, in place."""
    keywords = step_keywords(options)
    files = [file for path in paths for file in (_xml_files(path) if path.is_dir() else [path])]
    if output is None:
        places = [file.resolve() for file in files]
    elif len(paths) == 1 and not paths[0].is_dir() and not output.is_dir():
        places = [output]
    else:
        places = [output / file.name for file in files]
    if len(set(places)) < len(places):
        raise SpatialCorrError("two of the workflow files have one name. Add the step to one folder at a time")
    if "seed" in keywords and len(files) > 1:
        log.warning("with one seed, all %d runs get the same field. Leave it out to use each source file's", len(files))
    contents = {}
    for file, place in zip(files, places, strict=True):
        workflow = read_workflow(file)
        try:
            modules = with_step(workflow, keywords, report)
            check_self_calibration(workflow, modules, os.environ)
        except SpatialCorrError as error:
            raise error_at(file, None, str(error)) from None
        if cause := unfilled(workflow):
            warn(f"{place} {cause}")
        contents[place] = rewritten(workflow, modules)
        at = [module.name for module in modules].index(STEP)
        where = f"after {modules[at - 1].name}" if at else "first"
        target, calibration = modules[at].keywords["target"], modules[at].keywords.get("calibration", "none")
        log.info("%s: %s stands %s, with target %s and calibration %s", place, STEP, where, target, calibration)
    read = [*make_options(**options).files, *(files if output else [])]
    write_files(contents, overwrite or output is None, read)
    return places


def _xml_files(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".xml" and path.name[0] != ".")
    if not files:
        raise error_at(folder, None, "holds no .xml files")
    return files


def step_keywords(options: Mapping[str, object]) -> dict[str, str]:
    """The options, checked, as the text that a workflow file gives to the step."""
    given = convert_options(options)
    checked = make_options(**given)
    refuse_placed(checked)
    if checked.realizations > 1:
        raise SpatialCorrError("a BBP run holds one realization. For more, run apply on its output")
    # A path that opens with one of BBP's variables is known only when the workflow runs.
    if not str(checked.model).startswith("$"):
        load_samplable(checked.model)
    for path in (*paths_in("calibration", checked.calibration), *paths_in("source", checked.source)):
        if not path.startswith("$"):
            read_bytes(Path(path))
    return {name: _keyword_text(name, given[name]) for name in option_names(given) if given[name] is not None}


def _keyword_text(name: str, value: Any) -> str:
    if is_path(name, value):
        return str(with_paths(name, value, lambda path: path if path.startswith("$") else os.path.abspath(path)))
    if isinstance(value, Calibration):
        raise SpatialCorrError("a workflow file can only name a calibration. Give its file's path")
    if isinstance(value, Model):
        raise SpatialCorrError("a workflow file can only name a model. Give a built-in name, or a model file's path")
    if isinstance(value, tuple):
        return ",".join(f"{frequency!r}:{sigma!r}" for frequency, sigma in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def with_step(workflow: Workflow, keywords: Mapping[str, str], report: bool) -> list[Module]:
    """The workflow's modules with the step in its place. A step that is there keeps its other options."""
    if segment := lone_segment(workflow.modules):
        raise SpatialCorrError(f"{segment} {SUMMED_SEGMENTS}")
    present = [number for number, module in enumerate(workflow.modules) if module.name == STEP]
    modules = [module for module in workflow.modules if module.name != STEP]
    old = workflow.modules[present[0]] if present else Module(STEP)
    merged = {"target": "auto", **{name: value for name, value in old.keywords.items() if value}, **keywords}
    make_options(**{name: value for name, value in merged.items() if name != "config"})  # old and new may conflict
    standing = None
    if present and not measured_before(workflow.modules, present[0]):
        with suppress(SpatialCorrError):
            standing = target_at(workflow.modules, present[0])
    target = convert_option("target", merged["target"])
    merged["target"] = target = target if target != "auto" else standing or usual_target(modules)
    place = present[0] if standing == target else place_for(modules, target)

    files = _inputs(workflow, old)
    names = tuple(PurePosixPath(file).name for file in files)
    staged = tuple(dict.fromkeys([*(file for file in files if "/" in file), *old.staged_files]))
    step = Module(STEP, staged, names, merged)
    modules.insert(place, old if step == old and place == present[0] else step)
    if report and all(module.name != REPORT_STEP for module in modules):
        last = len(modules) - (modules[-1].name == "GenHTML")
        modules.insert(last, Module(REPORT_STEP, tuple(file for file in files if "/" in file), names))
    keeps = convert_option("keep_originals", merged.get("keep_originals", True))
    if not keeps and any(module.name == REPORT_STEP for module in modules):
        raise SpatialCorrError(f"{REPORT_STEP} needs the originals, so keep_originals must stay on")
    return modules


def check_self_calibration(workflow: Workflow, modules: Sequence[Module], variables: Mapping[str, str]) -> None:
    """Refuse now what the step would refuse after hours of simulation, as far as the files are at hand."""
    (step,) = (module for module in modules if module.name == STEP)
    options = make_options(**{name: value for name, value in step.keywords.items() if name != "config"})
    if options.calibration != SELF or workflow.placeholders:
        return

    def at_hand(name: str) -> str:
        path = staged_path(modules, name, variables)
        return str(path) if path and path.is_file() else ""

    check_target(load_samplable(at_hand(str(options.model)) or "wang2021"), options.rho, options.target_sigma)
    source = options.source or ",".join(source_files(modules) or step.arguments[1:2])
    if not source:
        raise SpatialCorrError(
            f"calibration self needs the rupture, and the workflow has no source file. {GIVE_SOURCE}"
        )
    unseen = [name for name in (step.arguments[0], *paths_in("source", source)) if not at_hand(name)]
    if at_hand(step.arguments[0]):
        stations = read_stations(at_hand(step.arguments[0]))
        if full := at_hand(options.field_stations or ""):
            refuse_piece(stations, read_stations(full))
        refuse_few(stations, stations.source)
        if not unseen:
            source = with_paths("source", source, at_hand)
            refuse_distant(Metadata(given_rupture(source), source, None), stations)
    if unseen:
        warn(
            f"{' and '.join(unseen)} cannot be found from here, so only the run will show whether it can calibrate "
            f"itself. That takes a rupture and at least {FEWEST_STATIONS} stations"
        )


def _inputs(workflow: Workflow, old: Module) -> list[str]:
    """The station list and, if there is one, the source file: by staged path, or else by bare name."""
    paths = [workflow.station_file, *(file for module in reversed(workflow.modules) for file in module.staged_files)]
    path_of = {PurePosixPath(path).name: path for path in paths if path}
    stations = (
        argument_of([old], {STEP: 0})
        or argument_of(workflow.modules[::-1], STATION_ARGUMENT)
        or PurePosixPath(workflow.station_file).name
    )
    if not stations:
        raise SpatialCorrError("the workflow names no station list")
    source = argument_of([old], {STEP: 1}) or source_file(workflow.modules)
    return [path_of.get(name, name) for name in (stations, source) if name]


def unfilled(workflow: Workflow) -> str | None:
    """What to tell the user if the workflow still has placeholders."""
    if not workflow.placeholders:
        return None
    return f"has placeholders that must be filled in before it can run: {', '.join(workflow.placeholders)}"


def check_running_workflow(path: Path) -> None:
    """The checks of `workflow add`, for a workflow that may have been written by hand."""
    if not path.is_file():
        return
    workflow = read_workflow(path)
    if cause := unfilled(workflow):
        raise error_at(path, None, cause)
    if segment := lone_segment(workflow.modules):
        warn(f"{segment} {SUMMED_SEGMENTS}")
