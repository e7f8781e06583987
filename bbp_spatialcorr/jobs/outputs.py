"""Sharing out the work of `apply`, until every output is written and waits in a work folder."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..execution.parallel import mapped
from ..options import Options
from ..reporting import log, progress
from ..services.sites import Sites
from .corrections import corrections_for_plans, refuse_misfits, warn_of_misfits
from .plan import Plan
from .render import Batch, Rendered, Written, render


def make_outputs(simulations: Sequence[list[Plan]], sites: Sites, options: Options) -> None:
    """`simulations` have a plan for each of their pieces."""
    by_pending = {plan.pending.absolute(): plan for pieces in simulations for plan in pieces}
    total = sum(len(plan.run.groups) for plan in by_pending.values())
    remaining = sum(len(plan.to_do) for plan in by_pending.values())
    if remaining < total:
        log.info("%d of %d stations are already done", total - remaining, total)
    if not remaining:
        return
    unfinished = [pieces for pieces in simulations if any(plan.to_do for plan in pieces)]
    # A calibration needs all of a simulation's records before it can filter any. A worker that can hold them
    # reads them once. Otherwise they are read twice, first for their amplitudes alone.
    are_held = bool(sites.calibration) and all(len(pieces) == 1 and pieces[0].fits_one_batch() for pieces in unfinished)
    amplitudes = []

    def noted(outcomes: Iterator[Rendered]) -> Iterator[Written]:
        for rendered in outcomes:
            by_pending[rendered.pending].note(rendered.results)
            amplitudes.append(rendered.amplitudes)
            yield from rendered.results

    batches = _held_batches(unfinished, sites, options) if are_held else _batches(unfinished, sites, options)
    with mapped(render, batches, options, sum(plan.seconds() for plan in by_pending.values())) as outcomes:
        for _ in progress(noted(outcomes), remaining, "Stations"):
            pass
    if are_held:
        warn_of_misfits(sites, amplitudes)


def _batches(simulations: Sequence[list[Plan]], sites: Sites, options: Options) -> Iterator[Batch]:
    corrections = corrections_for_plans(sites, simulations, options)

    def batches() -> Iterator[Batch]:
        for pieces, factors in zip(simulations, corrections, strict=True):
            field = sites.sample(pieces[0].seed, range(options.realizations), factors)
            for plan in pieces:
                yield from plan.batches(field)

    return batches()


def _held_batches(simulations: Sequence[list[Plan]], sites: Sites, options: Options) -> Iterator[Batch]:
    runs = [plan.run for (plan,) in simulations]
    refuse_misfits(sites, {station for run in runs for station in run.found}, runs)
    return (plan.calibrating_batch(sites.sample(plan.seed, range(options.realizations))) for (plan,) in simulations)
