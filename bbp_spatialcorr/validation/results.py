"""What `validate` returns and stores, and its two answers in plain sentences.

validation.json has the keys `verdict`, `total_verdict`*, `passed`* and `summaries`. Each version only adds keys. A star
marks those that came with version 2, two stars version 3, and three version 4. A summary is of one ensemble:

label, title, notes, synthetic          What the ensemble is. `synthetic` is true for test motions.
stations, sources, perturbations        The station names, and the size of the sample.
options, reference                      What was applied, and the name of the model that it was judged by.
bin_edges_km, bin_centres_km*, pairs    The distance bins.
verdict, checks     The first verdict. A check has a `name`, a `title`, its `worst` error with that error's `limit`
                    and `where` it is, a `result`, and whether it `counts`.
measures            For each, the `median_ratio` of finished to original records, the `models`' correlation by bin, and
                    the `sd`, `correlation` and `standard_error` of three kinds of residual. `before` is the simulation
                    alone, `after` the perturbation alone, and `total` their sum.
inter_frequency     The same three kinds of correlation of EAS at one frequency with all the `frequencies_hz`.
exceedance*         For each period, the stations' `levels_g`. Under `before` and `finished`, `as_it_is` and `shuffled`
                    list the chance that more than 0, 1, 2 and so on of the stations exceed their level.
recordings*         Null, or `periods_s`, the number of usable `stations` at each, the `bias` and `sd` under `before`
                    and `finished`, and the recordings' own `semivariograms`.
total*              The second verdict, with the keys below. Its lists are by distance bin.

verdict, checks, required   `required` says whether the exit status follows it.
verdict_before      The verdict that the simulation alone would get.
target              The name of the target `model`, the `basis` of the target sd, and whether `durations`*** are drawn.
                    If so, two further checks judge the sd of CAV and Arias intensity, and that of the durations.
eas                 For each frequency `at`, the `target_sd`, the `target` root semivariogram and the upper edge of its
                    band, `widest`**. Under `before` and `finished` are the `root_semivariogram` and `standard_error`.
psa                 For each period `at`, the `target` correlation and the `target_sd`**. Under `before` and `finished`
                    are the `root_semivariogram`, the `sd` with its `sd_standard_error`**, and the `correlation` with
                    its `standard_error`.
between_periods**   For each pair of `periods_s`, the `target` correlation, and that `before` and `finished`.
intensity_measures***   The `bin_centres_km`, the `near_bin` that the table shows, the `notes` under it, and `measures`.
                    Each has its `measure`, `at`, `title` and `target_sd`. Under `published`, `before` and `finished`
                    are the `sd`, the spatial `correlation`, and the correlation `with_d5_75`. The last two states have
                    the `sd_standard_error` and `standard_error` too. A `correlation` is null if there is no published
                    model, and so is its value in a bin that sets the sill or has too few pairs.
"""

from __future__ import annotations

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path

from ..errors import error_at
from ..formats.documents import format_json, read_json, without_nan
from ..formats.text import PathLike
from ..options import SELF
from ..reporting import brief
from ..version import __version__
from .checks import Summary, worst_result
from .semivariograms import judged_bins
from .statistics import bin_name

FORMAT_VERSION = 4
RESULTS_NAME, REPORT_NAME = "validation.json", "report.html"


@dataclass(frozen=True)
class Answer:
    question: str
    verdict: str
    sentences: str
    checks: list[Summary]


@brief
@dataclass(frozen=True)
class Validation:
    """A verdict is 'pass', 'fail' or 'inconclusive'. With several ensembles, it is the worst of theirs."""

    summaries: list[Summary]  # the numbers of each ensemble, as in validation.json
    report: Path | None = None

    @property
    def verdict(self) -> str:
        """Is the perturbation the one that its model describes?"""
        return worst_result(summary["verdict"] for summary in self.summaries)

    @property
    def total_verdict(self) -> str:
        """Is the finished ensemble like the published models? Results of version 1 cannot tell."""
        return worst_result(each["total"]["verdict"] if "total" in each else "inconclusive" for each in self.summaries)

    @property
    def passed(self) -> bool:
        """Whether every verdict that is required has passed. The command's exit status follows this."""
        totals = [summary["total"] for summary in self.summaries if "total" in summary]
        return self.verdict == "pass" and all(total["verdict"] == "pass" for total in totals if total["required"])

    def details(self) -> str:
        """Each ensemble's answers and checks, for a terminal."""
        lines = []
        for summary in self.summaries:
            lines += ["", summary["title"]]
            for answer in answers(summary):
                lines.append(f"{answer.question} {answer.sentences}")
                lines += map(_check_line, answer.checks)
            if pairs := summary.get("total", {}).get("between_periods"):
                lines.append("  The correlation of RotD50 between periods, beside that of Baker & Jayaram (2008):")
                lines += (
                    "    {:g} and {:g} s: {finished:.2f} ({target:.2f})".format(*each["periods_s"], **each)
                    for each in pairs
                )
            if comparison := summary.get("total", {}).get("intensity_measures"):
                lines += intensity_lines(comparison)
        return "\n".join([*lines, ""])

    def conclusion(self) -> str:
        """Both verdicts, and where the report is."""
        lines = [
            f"Verdict: {self.verdict} for the perturbation, {self.total_verdict} for the finished ensemble.",
            *filter(None, [self.exit_note()]),
        ]
        return "\n".join([*lines, f"The report is {self.report}"] if self.report else lines)

    def exit_note(self) -> str:
        """A sentence for the case in which success could be misread."""
        if not self.passed or self.total_verdict == "pass":
            return ""
        advice = " To mend the second, use --calibration self." if self.total_verdict == "fail" else ""
        return f"The exit status follows the first verdict alone; --require-total makes it follow both.{advice}"

    def to_json(self) -> bytes:
        verdicts = {"verdict": self.verdict, "total_verdict": self.total_verdict, "passed": self.passed}
        return format_json(
            "validation", FORMAT_VERSION, {"version": __version__, **verdicts, "summaries": self.summaries}
        )


def read_validation(path: PathLike) -> Validation:
    """The results that `validate` stored, of any version. `path` is validation.json or its folder.

    >>> made = validate("stations.stl", "outdata", "report", sources=1, perturbations=3)
    >>> read_validation("report").verdict == made.verdict
    True
    """
    file = Path(path, RESULTS_NAME) if os.path.isdir(path) else Path(path)
    summaries = read_json(file, "validation", FORMAT_VERSION).get("summaries")
    if not (
        summaries and isinstance(summaries, list) and all(isinstance(s, dict) and "verdict" in s for s in summaries)
    ):
        raise error_at(file, None, "this validation file is damaged")
    report = file.with_name(REPORT_NAME)
    return Validation(summaries, report if report.exists() else None)


def answers(summary: Summary) -> list[Answer]:
    return [_first_answer(summary), *([_second_answer(summary)] if "total" in summary else [])]


def _first_answer(summary: Summary) -> Answer:
    reference, verdict = summary["reference"], summary["verdict"]
    whose = "the paper's" if reference == "wang2021" else f"that of its model, {reference}"
    reasons = [each for each in summary["checks"] if each["counts"] and each["result"] == verdict]
    if verdict == "pass" and not summary["checks"][0]["counts"]:
        sentences = "Yes. The simulations need next to nothing added, and get no more than that."
    elif verdict == "pass":
        sentences = "Yes. What is added has the size that was asked for, and the model's correlation."
    elif verdict == "fail":
        sentences = f"No. It fails these checks: {'; '.join(each['title'] for each in reasons)}."
    else:
        sentences = f"This sample cannot tell: {reasons[0]['where']}."
    return Answer(f"Is the perturbation {whose}?", verdict, sentences, summary["checks"])


def _second_answer(summary: Summary) -> Answer:
    total = summary["total"]
    verdict, (scatter, _, *sds) = total["verdict"], total["checks"]
    if verdict == "inconclusive":
        reason = next(each["where"] for each in total["checks"] if each["counts"] and each["result"] == verdict)
        sentences = [f"This sample cannot tell: {reason}."]
    else:
        sentences = ["Yes." if verdict == "pass" else "No."]
        if scatter["result"] == "fail":
            sentences.append(
                f"Its EAS scatters {1 + scatter['worst']:.2f} times as widely as theirs at {scatter['where']}."
            )
        elif scatter["result"] == "pass":
            sentences.append("Its EAS scatters about as widely as theirs.")
        sentences += _correlation_sentence(summary)
        for sd in (each for each in sds if each["counts"] and each["result"] == "fail"):
            what = f"RotD50 at {sd['where']}" if sd["name"] == "sd" else sd["where"]
            theirs = "it should" if sd["name"] == "duration_sd" else "theirs"  # which `duration_sigma` may have moved
            sentences.append(f"Its {what} scatters {1 + sd['worst']:.2f} times as widely as {theirs}.")
    if summary["sources"] == 1:
        sentences.append("`report` draws one run before and after.")
    calibration = summary["options"].get("calibration")
    if verdict == "fail" and calibration is None:
        sentences.append("A loss study sees this total, not the perturbation alone. --calibration self mends it.")
    elif verdict == "fail" and calibration != SELF:
        sentences.append("Check that the calibration was made by this release, from runs of this scenario and method.")
    sentences.append(f"The target is {total['target']['model']}, with {total['target']['basis']}.")
    return Answer("Is the finished ensemble like the published models?", verdict, " ".join(sentences), total["checks"])


def _correlation_sentence(summary: Summary) -> list[str]:
    """On the value that fails, or else on the nearest judged pairs at the shortest period."""
    found = summary["total"]["checks"][1]
    if found["result"] == "inconclusive":
        return []
    bins = judged_bins(summary["pairs"])
    values = {f"{entry['at']:g} s, {bin_name(n)}": (entry, n) for entry in summary["total"]["psa"] for n in bins}
    entry, number = values[found["where"]] if found["result"] == "fail" else next(iter(values.values()))
    ours, theirs = entry["finished"]["correlation"][number], entry["target"][number]
    return [
        f"Its PSA at {entry['at']:g} s correlates at {ours:.2f} over {bin_name(number)}, and theirs at {theirs:.2f}."
    ]


def intensity_table(comparison: Summary) -> tuple[list[str], list[tuple[str, list[float | None]]]]:
    """Three headings, and each measure's title with its three values under each: before, after and published."""
    near, rows = comparison["near_bin"], []
    for entry in comparison["measures"]:
        states = [entry[state] for state in ("before", "finished", "published")]
        spatial = [None if near is None or not each["correlation"] else each["correlation"][near] for each in states]
        values = [*(each["sd"] for each in states), *spatial, *(each["with_d5_75"] for each in states)]
        rows.append((entry["title"], without_nan(values)))
    over = "Spatial correlation" if near is None else f"Correlation at {bin_name(near)}"
    return ["Within-event sd of ln", over, "With the 5-75% duration"], rows


def intensity_lines(comparison: Summary) -> list[str]:
    """That table and its notes, for a terminal."""
    headings, rows = intensity_table(comparison)
    lines = ["".join(f"{heading:>27}" for heading in headings), "    before  after published" * 3] if rows else []
    lines = [" " * 17 + line for line in lines]
    for title, values in rows:
        cells = ["-" if value is None else f"{value:.2f}" for value in values]
        lines.append(f"  {title:15}" + ("{:>10}{:>7}{:>10}" * 3).format(*cells))
    return [*lines, *textwrap.wrap(" ".join(comparison["notes"]), 100, initial_indent="  ", subsequent_indent="  ")]


def _check_line(check: Summary) -> str:
    result = check["result"] if check["counts"] else "not judged"
    numbers = "" if check["worst"] is None else f": {check['worst']:+.3f}, limit {check['limit']:.3f}"
    where = f" ({check['where']})" if check["where"] else ""
    return f"  {result:<13}{check['title']}{numbers}{where}"
