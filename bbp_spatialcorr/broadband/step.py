"""The workflow step that adds spatial correlation."""

from __future__ import annotations

import shlex
from dataclasses import replace
from pathlib import Path

from ..catalog.layout import read_step_catalog
from ..catalog.ruptures import Metadata, given_rupture
from ..catalog.workflows import SITE_STEPS, has_all_segments, merging_hz_in, source_files
from ..constants import MERGING_HZ
from ..correlating.guards import checked_correlator, refuse_placed, warn_of_separate_fields, warn_of_unused
from ..errors import SpatialCorrError, error_at, warn
from ..formats.header import SUFFIX_QUANTITY
from ..formats.scattering import SCATTERING_NAME
from ..formats.stations import Stations, read_stations
from ..formats.text import PathLike
from ..formats.workflow_file import Module, read_workflow
from ..options import SELF, Options, convert_options, format_options, make_options, with_paths
from ..output.plan import Destination, Job
from ..output.writing import write_runs
from ..reporting import log
from ..storage.manifest import STEP_MANIFEST, STEP_OPTIONS
from ..storage.originals import ORIGINALS_FOLDER
from .component import Component, RunFolders, running
from .marks import carry_marks
from .placement import STEP, measured_before, target_at
from .seeds import step_seed
from .workflow import check_running_workflow

_SUFFIXES = {"hybrid": ("",), "final": tuple(SUFFIX_QUANTITY)}


class SpatialCorrelation(Component):
    """A BBP step that rewrites a run's seismograms with spatial correlation (Wang, Olsen & Day, 2021).

    Parameters
    ----------
    i_r_stations, i_r_srcfile
        The station list and the source file, as staged into `indata/SIM_ID`.
    sim_id
        The simulation id.
    **options
        Any option of docs/options.md, as a value or as text, and `config` for a YAML file of them.
    """

    def __init__(
        self,
        i_r_stations: PathLike,
        i_r_srcfile: PathLike | None = None,
        sim_id: int = 0,
        **options: object,
    ) -> None:
        super().__init__(i_r_stations, i_r_srcfile, sim_id)
        self._config = options.pop("config", None)
        self._given = convert_options(options)
        refuse_placed(make_options(**self._given))

    def run(self) -> None:
        with running("Spatial Correlation", "spatial_correlation", self.sim_id, self.r_stations) as folders:
            given = {name: with_paths(name, value, folders.input) for name, value in self._given.items()}
            options = make_options(self._config and folders.input(self._config), **given)
            stations = read_stations(folders.input(self.r_stations))
            modules = read_workflow(folders.workflow).modules if folders.workflow.exists() else []
            check_running_workflow(folders.workflow)
            carry_marks()
            target = self._target(options, modules, folders, stations)
            if target == "hybrid" and options.quantity == "acceleration":
                raise SpatialCorrError("hybrid seismograms are velocity. Leave out the option quantity")
            quantity = "velocity" if target == "hybrid" else "auto"
            seed = step_seed(options, self.r_srcfile, folders, modules)
            options = replace(options, seed=self.sim_id if seed is None else seed, quantity=quantity)
            folder = folders.holding(target)
            log.info("Rewriting the %s seismograms of %d stations in %s", target, len(stations), folder)
            scattering = _scattering_file(modules, folders)
            catalog = read_step_catalog(
                stations, folder, folders.outdata, str(self.sim_id), _SUFFIXES[target], scattering
            )
            catalog.checked(options)
            metadata = self._metadata(options, modules, folders, target) if options.calibration == SELF else None
            simulations = [replace(catalog.simulations[0], metadata=metadata)]
            warn_of_unused(options)
            correlator = checked_correlator(simulations, stations, options, marks_are_checked=True)
            options = correlator.options
            # Outside the workflow, `apply` could not tell what the step knows.
            repeating = options
            if metadata:
                repeating = replace(options, source=metadata.origin, site_response=metadata.site_response)
            if metadata and metadata.merging_hz != MERGING_HZ:
                repeating = replace(repeating, merging_frequency=metadata.merging_hz)
            destination = Destination(
                folder,
                run_folder=folders.outdata,
                stage=target,
                copies=folders.tmpdata if target == "final" and folders.tmpdata.is_dir() else None,
                manifest=STEP_MANIFEST,
                extras={STEP_OPTIONS: format_options(repeating)},
            )
            if seed is None:
                warn_of_separate_fields(correlator, simulations, "the simulation id, since no source file has a SEED")
            job = Job(STEP, options, correlator, range(options.realizations), stations)
            write_runs(simulations, job, folders.outdata, lambda *_: destination)
            if options.keep_originals:
                log.info("To repeat this step outside BBP: `%s`", _repeating_command(stations, folders))

    def _metadata(self, options: Options, modules: list[Module], folders: RunFolders, target: str) -> Metadata | None:
        """The step knows its own place in the workflow, and its source file."""
        site_response = options.site_response
        if site_response is None and (modules or target == "hybrid"):
            site_response = target == "final" and any(module.name in SITE_STEPS for module in modules)
        names = source_files(modules) if has_all_segments(modules) or not self.r_srcfile else [self.r_srcfile]
        source = options.source or ",".join(str(folders.input(name)) for name in names)
        merging_hz = options.merging_frequency or merging_hz_in(modules) or MERGING_HZ
        return Metadata(given_rupture(source), source, site_response, merging_hz) if source else None

    def _target(self, options: Options, modules: list[Module], folders: RunFolders, stations: Stations) -> str:
        path = folders.workflow
        places = [number for number, module in enumerate(modules) if module.name == STEP]
        if len(places) > 1:
            raise error_at(path, None, f"holds {len(places)} {STEP} steps, which would count the variability twice")
        implied = None
        if places:
            try:
                implied = target_at(modules, places[0])
            except SpatialCorrError as error:
                raise error_at(path, None, str(error)) from None
            if earlier := measured_before(modules, places[0]):
                warn(f"{', '.join(earlier)} ran before this step, and so on uncorrelated seismograms")
        if implied and options.target not in ("auto", implied):
            cause = f"target is {options.target}, but the steps after this one read the {implied} seismograms"
            raise error_at(path, None, f"{cause}. Use target {implied}, or move the step")
        if implied or options.target != "auto":
            return implied or options.target
        present = [
            target
            for target, suffixes in _SUFFIXES.items()
            if any(
                (folders.holding(target) / f"{self.sim_id}.{name}{suffix}.bbp").exists()
                for name in stations.required_names()
                for suffix in suffixes
            )
        ]
        if not present:
            raise SpatialCorrError(f"neither {folders.tmpdata} nor {folders.outdata} holds the stations' seismograms")
        if len(present) > 1:
            raise SpatialCorrError(
                "the run has both hybrid and final seismograms, and no workflow file says which the next step reads. "
                "Set the option target to hybrid or final"
            )
        return present[0]


def _repeating_command(stations: Stations, folders: RunFolders) -> str:
    words = ["bbp-spatialcorr", "apply", stations.source, folders.outdata / ORIGINALS_FOLDER, "--skip-missing"]
    words += ["--config", folders.outdata / STEP_OPTIONS, "--output", f"repeated_{folders.sim_id}"]
    return shlex.join(map(str, words))


def _scattering_file(modules: list[Module], folders: RunFolders) -> Path:
    named = [name for module in modules if module.name == "BBToolbox" for name in module.arguments[:1] if name]
    staged = folders.input(named[-1] if named else SCATTERING_NAME)
    return staged if staged.exists() else folders.outdata / "param_files" / staged.name
