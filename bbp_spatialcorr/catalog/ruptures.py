"""The rupture that a run simulates: from the option `source`, or from the run's folder or workflow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .. import constants
from ..calibration.rupture import Rupture, Segment
from ..errors import SpatialCorrError, error_at, some
from ..formats.source import other_rupture_format, read_source
from ..geometry import coordinate_problem
from ..options import Options, paths_in, point_source
from ..storage.manifest import find_manifest
from .runs import Run
from .scenario import scenario_of, source_files_of, workflow_of
from .workflows import merging_hz_in

GIVE_SOURCE = "Give --source with the run's .src file, or with LON,LAT,DEPTH_KM,MAGNITUDE for a small earthquake"

# In the order of `Segment`'s fields, each with its range.
_GEOMETRY = {
    "lon_top_center": (-180, 360),
    "lat_top_center": (-90, 90),
    "depth_to_top": (0, 700),
    "magnitude": (0, 10),
    "fault_length": (0, 2000),
    "fault_width": (0, 500),
    "strike": (-360, 720),
    "dip": (0, 180),
}


@dataclass(frozen=True)
class Metadata:
    """What a calibration must know of a simulation, besides its records."""

    rupture: Rupture
    origin: str  # where the rupture was found
    site_response: bool | None  # whether that is in the records, if it is known
    merging_hz: float = constants.MERGING_HZ

    def to_record(self) -> dict[str, Any]:
        segments = [asdict(segment) for segment in self.rupture.segments]
        facts = {"site_response": self.site_response, "merging_frequency": self.merging_hz}
        return {"source": self.origin, "segments": segments, **facts}

    @classmethod
    def stored_in(cls, record: Mapping[str, Any]) -> Metadata:
        rupture = Rupture(tuple(Segment(**segment) for segment in record["segments"]))
        merging_hz = record.get("merging_frequency", constants.MERGING_HZ)
        return cls(rupture, record["source"], record["site_response"], merging_hz)


def metadata_of(runs: Sequence[Run], options: Options, known: Metadata | None = None) -> Metadata | None:
    """Of the simulation whose pieces these are: by the options, or else as it is `known`, or else by its files."""
    facts = site_response_of(runs, options, known), merging_hz_of(runs, options, known)
    if options.source:
        return Metadata(given_rupture(options.source), options.source, *facts)
    if known:
        return Metadata(known.rupture, known.origin, *facts)
    for run in runs:
        if paths := own_source_files(run):
            return Metadata(read_rupture(paths), ",".join(map(str, paths)), *facts)
    return None


def site_response_of(runs: Sequence[Run], options: Options, known: Metadata | None = None) -> bool | None:
    """Whether the records hold site response, by the same order as `metadata_of`. None if nothing says."""
    if options.site_response is not None:
        return options.site_response
    if known:
        return known.site_response
    return scenario_of(runs[0]).site_response if runs else None


def merging_hz_of(runs: Sequence[Run], options: Options, known: Metadata | None = None) -> float:
    if options.merging_frequency:
        return options.merging_frequency
    if known:
        return known.merging_hz
    return (merging_hz_in(workflow_of(runs[0].run_folder)) if runs else None) or constants.MERGING_HZ


def metadata_if_any(runs: Sequence[Run], options: Options, known: Metadata | None = None) -> Metadata | None:
    """For callers that can do without: a source file that was merely found, and gives no rupture, is passed over."""
    try:
        return metadata_of(runs, options, known)
    except SpatialCorrError:
        if options.source or any(source_files_of(run.run_folder).lost for run in runs):
            raise
        return None


def stored_metadata(run: Run) -> Metadata | None:
    """That with which a run has calibrated itself, if it has."""
    found = find_manifest(run.run_folder)
    learned = found.content.get("calibration", {}) if found else {}
    return Metadata.stored_in(learned) if "segments" in learned else None


def given_rupture(source: str) -> Rupture:
    """From the value of the option `source`."""
    point = point_source(source)
    return Rupture((Segment(*point),)) if point else read_rupture(list(map(Path, paths_in("source", source))))


def read_rupture(paths: Sequence[Path]) -> Rupture:
    """From BBP's source files, one for each segment, or from one file in another format."""
    segments = []
    for path in paths:
        other = other_rupture_format(path)
        try:
            if other and len(paths) > 1:
                raise error_at(path, None, f"looks like {other.name}, and only .src files can be joined as segments")
            if other:
                magnitude, planes = other.read(path)
                return Rupture(tuple(Segment(magnitude=magnitude, **plane._asdict()) for plane in planes))
            values = read_source(path)
        except SpatialCorrError as error:
            raise SpatialCorrError(f"{error.args[0]}. {GIVE_SOURCE}") from None
        if lacking := [key.upper() for key in _GEOMETRY if key not in values]:
            raise error_at(path, None, f"lacks {some(lacking)}, so it does not say where the rupture is. {GIVE_SOURCE}")
        if problem := coordinate_problem(values["lon_top_center"], values["lat_top_center"]):
            raise error_at(path, None, problem)
        for key, (low, high) in _GEOMETRY.items():
            if not low <= values[key] <= high:
                raise error_at(
                    path, None, f"{key.upper()} is {values[key]:g}, outside {low} to {high}. Lengths are in km"
                )
        segments.append(Segment(*(values[key] for key in _GEOMETRY)))
    return Rupture(tuple(segments))


def own_source_files(run: Run) -> list[Path]:
    """Those of the whole rupture. A part of one would put every site at the wrong distance."""
    found = source_files_of(run.run_folder)
    if found.lost:
        raise error_at(run.folder, None, f"{found.lost}. Give --source with the files of all the segments")
    if found.rivals:
        names = some([path.name for path in found.paths])
        cause = f"has several source files ({names}), and they are not named as the segments of one rupture"
        raise error_at(found.paths[0].parent, None, f"{cause}. Say with --source which make up the rupture")
    return found.paths
