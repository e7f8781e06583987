"""Making the outputs that a job still lacks, until each is written and waits in a work folder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..calibration.ground_motion import GroundMotion
from ..catalog import Simulation
from ..containers import Container
from ..correlating.fitting import correction_checksum
from ..correlating.realizations import Realizations
from ..correlating.traversal import Assignment, Traversal, Work, fits_of
from ..reporting import log
from ..storage.manifest import read_manifest
from .plan import Job, Plan
from .render import Render


def make_outputs(job: Job, plans: Mapping[Simulation, Sequence[Plan]]) -> dict[Simulation, dict[str, Any]]:
    """Each simulation has a plan for each of its pieces. Returns what the manifests are to say of the calibration."""
    corrector = job.correlator.corrector if job.correlator else None
    all_plans = [plan for pieces in plans.values() for plan in pieces]
    fits: dict[Simulation, GroundMotion | None] = {each: job.fits.get(each) for each in plans if job.fits}
    if (corrector or job.fits) and any(plan.receipts for plan in all_plans):
        fits = _fits_of_resumed(job, plans)

    total, remaining = sum(len(plan.groups) for plan in all_plans), sum(len(plan.to_do) for plan in all_plans)
    if remaining < total:
        log.info("%d of %d %s are already done", total - remaining, total, all_plans[0].UNITS)
    unfinished = [simulation for simulation, pieces in plans.items() if any(plan.to_do for plan in pieces)]
    assignments = [_assignment(job, each, plans[each], fits.get(each)) for each in unfinished]
    seconds_each = sum(plan.seconds() for plan in all_plans) / max(sum(each.records for each in assignments), 1)
    label = "Correlating seismograms" if job.correlator else "Writing seismograms"
    for done in Traversal(job.correlator, job.options, seconds_each, label)(assignments, with_warnings=False):
        simulation = unfinished[done.assignment]
        fits[simulation] = done.fit
        for plan in plans[simulation]:
            pairs = zip(done.stations, done.outcomes, strict=True)
            if own := [outcome for names, outcome in pairs if not plan.stations.isdisjoint(names)]:
                plan.take(done, own)
    if corrector is None:
        return {}
    about = {"name": Path(corrector.name).name, "sha256": corrector.checksum}
    return {
        simulation: {**about, "correction": correction_checksum(fit), **fit.learned}
        if fit
        else _as_before(plans[simulation], about)
        for simulation, fit in fits.items()
    }


def _assignment(job: Job, simulation: Simulation, pieces: Sequence[Plan], fit: GroundMotion | None) -> Assignment:
    def render(container: Container) -> Work:
        return next(plan for plan in pieces if not plan.stations.isdisjoint(container.stations)).render(container)

    remaining = [plan.remaining() for plan in pieces]
    stations = {name for names, _ in remaining for name in names}
    wanted = {number for names, numbers in remaining if names for number in numbers}
    blocks = pieces[0].blocks([number for number in job.realizations if number in wanted])
    return Assignment(_at_sources(simulation, pieces), stations, render, pieces[0].seed, blocks, fit)


def _at_sources(simulation: Simulation, pieces: Sequence[Plan]) -> Simulation:
    """The simulation with its records where the plans read them, which may be among the kept originals."""
    return replace(simulation, held=[container for plan in pieces for container in plan.containers])


def _fits_of_resumed(job: Job, plans: Mapping[Simulation, Sequence[Plan]]) -> dict[Simulation, GroundMotion | None]:
    """A calibrated output depends on every record of its simulation, so work is kept only if its correction stands.

    A finished simulation whose originals were not kept cannot be looked at again, and is taken on trust.
    """
    checked = [
        simulation
        for simulation, pieces in plans.items()
        if any(plan.to_do for plan in pieces) or all(path.exists() for plan in pieces for path in plan.sources.values())
    ]
    if job.fits:
        found = [job.fits[simulation] for simulation in checked]
    else:
        assert job.correlator is not None and job.correlator.corrector is not None
        found = fits_of([_at_sources(each, plans[each]) for each in checked], job.correlator.corrector, job.options)
    fits: dict[Simulation, GroundMotion | None] = dict.fromkeys(plans)
    for simulation, fit in zip(checked, found, strict=True):
        fits[simulation], digest = fit, correction_checksum(fit)
        for plan in plans[simulation]:
            stands = {digest, None} if _bears_out_unnoted(plan, fit) else {digest}
            plan.redo([receipt for receipt in plan.receipts.values() if receipt.correction not in stands])
    return fits


def _bears_out_unnoted(plan: Plan, fit: GroundMotion) -> bool:
    """Work of release 0.2 does not name its correction. It stands if its first and last outputs come out the same."""
    unnoted = [name for name, receipt in plan.receipts.items() if receipt.correction is None]
    job = plan.job
    assert job.correlator is not None
    for container in (each for each in plan.containers if each.file_names[0] in unnoted[:1] + unnoted[-1:]):
        draws = job.correlator.draws(plan.seed, job.realizations[:1], fit)
        render = Render(container.file_names[0], None, job.options.realizations)
        again = render(Realizations(container.read(job.options), draws))
        if not again.outputs.items() <= plan.receipts[again.first_file].outputs.items():
            return False
    return True


def _as_before(pieces: Sequence[Plan], about: dict[str, Any]) -> dict[str, Any]:
    manifest = read_manifest(pieces[0].destination.manifest_path) or {}
    return dict(manifest.get("calibration", about))
