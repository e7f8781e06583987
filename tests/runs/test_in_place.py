import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, apply, restore

from ..helpers import differenced, load, make_run, snapshot, write_bbp


def seismograms(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.bbp")}


def amplify_in_place(folder, dt=0.02):
    """What a site step does: a smooth gain on both components, in files written anew."""
    for path in folder.glob("*.vel.bbp"):
        values = load(path)[1:]
        gain = 1 + 2 / (1 + (np.fft.rfftfreq(values.shape[1], dt) / 3) ** 2)
        values = np.fft.irfft(np.fft.rfft(values) * gain, values.shape[1])
        write_bbp(path, values, dt)
        write_bbp(path.with_name(path.name.replace(".vel.", ".acc.")), differenced(values, dt), dt, "cm/s/s")


def test_running_again_starts_from_the_originals_and_restore_undoes_it(run, tmp_path):
    before = snapshot(run[1])
    apply(*run, tmp_path / "wanted", seed=2)
    for seed in (1, 2, 2):
        apply(*run, in_place=True, seed=seed)
    assert seismograms(run[1]) == seismograms(tmp_path / "wanted")
    restore(run[1])
    assert snapshot(run[1]) == before
    with pytest.raises(SpatialCorrError, match="already restored"):
        restore(run[1])


@pytest.mark.parametrize("seed", range(5))
def test_redone_is_told_from_reworked(run, tmp_path, seed):
    apply(*run, in_place=True, seed=seed)
    amplify_in_place(run[1])
    reworked = snapshot(run[1])
    with pytest.raises(SpatialCorrError, match="earlier output"):
        apply(*run, in_place=True, seed=seed)
    with pytest.raises(SpatialCorrError, match="overwrite=True"):
        restore(run[1])
    assert snapshot(run[1]) == reworked

    make_run(run[1], seed=seed)  # the first of these is the same simulation, with another site response
    amplify_in_place(run[1])
    redone = seismograms(run[1])
    apply(*run, in_place=True, seed=seed)
    assert seismograms(run[1] / "spatialcorr_originals") == redone


def test_dropped_originals(run):
    apply(*run, in_place=True, seed=1, keep_originals=False)
    done = snapshot(run[1])
    assert not seismograms(run[1] / "spatialcorr_originals")
    apply(*run, in_place=True, seed=1, keep_originals=False)
    for call in (lambda: apply(*run, in_place=True, seed=2), lambda: restore(run[1])):
        with pytest.raises(SpatialCorrError, match="keep_originals was off"):
            call()
    assert snapshot(run[1]) == done


def test_a_damaged_original_is_not_used(run):
    apply(*run, in_place=True, seed=1)
    make_run(run[1] / "spatialcorr_originals", seed=3)
    with pytest.raises(SpatialCorrError, match="damaged"):
        apply(*run, in_place=True, seed=2)


def test_one_bad_file_changes_nothing_in_a_whole_ensemble(tmp_path):
    for sim_id in ("1", "2"):
        stations, folder = make_run(tmp_path / "outdata" / sim_id)
    (folder / "100.far.vel.bbp").write_text("0 1 2 3\n")
    before = snapshot(tmp_path)
    with pytest.raises(SpatialCorrError, match="too few samples"):
        apply(stations, tmp_path / "outdata", in_place=True)
    assert snapshot(tmp_path) == before
    make_run(folder)
    before = snapshot(tmp_path)
    apply(stations, tmp_path / "outdata", in_place=True)
    assert len(restore(tmp_path / "outdata")) == 16
    assert snapshot(tmp_path) == before


def test_permissions_are_kept(run):
    (path := run[1] / "100.S1.vel.bbp").chmod(0o640)
    apply(*run, in_place=True)
    assert path.stat().st_mode & 0o777 == 0o640
