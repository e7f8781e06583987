"""From runs that may have been correlated, back to the records that they were made from."""

from __future__ import annotations

from pathlib import Path

from ..catalog import Run, Simulation, provenance_of, refuse_correlated
from ..catalog.correlation import DERIVED_RECORDS, is_derived
from ..catalog.ruptures import stored_metadata
from ..catalog.scenario import Scenario, scenario_of
from ..containers import Container
from ..errors import SpatialCorrError, error_at, warn
from ..options import without_correlating
from .ensemble import Ensemble


def originals_of(ensemble: Ensemble, inputs: Path | None, advice: str) -> tuple[Ensemble, dict[Run, Scenario]]:
    """The uncorrelated ensemble, in which the realizations of a source count once, and what each run's originals are.

    `inputs` is the folder that `apply --output` read, if it has moved. `advice` is for a run with no originals.
    """
    sources: dict[str, Simulation] = {}
    scenarios = {}
    first_at: dict[frozenset[Path], str] = {}
    for simulation in ensemble.simulations:
        if simulation.source in sources:
            continue
        held, runs = [] if simulation.runs else list(simulation.containers()), []
        for run in simulation.runs:
            containers, scenarios[run], original_run = _uncorrelated(run, ensemble, inputs, advice)
            held += containers
            runs.append(original_run)
        place = frozenset(path.resolve() for container in held for path in container.paths)
        if place and (first := first_at.setdefault(place, simulation.source)) != simulation.source:
            warn(f"{first} and {simulation.source} stem from the same records, in {runs[0].folder}, and count once")
            continue
        key = simulation.source if (simulation.seed_key or "").partition("/")[0] == simulation.source else None
        metadata = stored_metadata(simulation.runs[0]) if simulation.runs else simulation.metadata
        sources[simulation.source] = Simulation(simulation.source, simulation.source, None, runs, key, held, metadata)
    given = without_correlating(ensemble.given)
    return Ensemble(ensemble.listed, ensemble.stations, list(sources.values()), given, ensemble.folder), scenarios


def _uncorrelated(
    run: Run, ensemble: Ensemble, inputs: Path | None, advice: str
) -> tuple[list[Container], Scenario, Run]:
    if is_derived(run):
        raise error_at(run.folder, None, f"{DERIVED_RECORDS}. {advice}")
    try:
        provenance = provenance_of(run, inputs)
    except SpatialCorrError as error:
        cause = f"is already correlated, and its originals are not at hand: {error}"
        raise error_at(run.folder, None, cause) from None
    if provenance is None:
        refuse_correlated(run, ensemble.options, advice=advice)
        return run.containers(), scenario_of(run), run
    # A station that was not rewritten is still its own original, unless it has since had site response.
    untouched = [] if provenance.stage == "hybrid" else run.containers()
    kept = {name for container in provenance.originals for name in container.stations}
    containers = [*provenance.originals, *(each for each in untouched if kept.isdisjoint(each.stations))]
    return containers, provenance.scenario, provenance.original_run
