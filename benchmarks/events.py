"""The cost of validating test motions for all seven events."""

from pathlib import Path

from support import Rows, ours, within

from bbp_spatialcorr import read_validation


def events(scratch: Path) -> Rows:
    seconds, megabytes = ours("validate", "--all", "--output", scratch, "--workers", 2)
    assert len(read_validation(scratch).summaries) == 7
    what = "`validate --all` on two workers (memory: 3 times the largest process)"
    yield within(what, (seconds, 3 * megabytes), 600, 2000)


CASES = {"events": events}
