"""The commands `platform` and `workflow`."""

from __future__ import annotations

import sys
from argparse import REMAINDER, Namespace
from pathlib import Path

from ..errors import SpatialCorrError
from ..options import EXECUTION_OPTIONS, FILTER_OPTIONS, OPTIONS
from ..reporting import log
from .parsing import Commands, Parser, add_options, add_output, command, given_options, group


def add_commands(commands: Commands) -> None:
    _add_platform_commands(commands)
    _add_workflow_commands(commands)


def _add_platform_commands(commands: Commands) -> None:
    actions = group(commands, "platform", "Set up and run the Broadband Platform (BBP).", "platform install")
    for name, action, about in (
        ("install", install, "Register our steps and regression test with BBP, by editing two of its files."),
        ("uninstall", uninstall, "Undo `platform install`, restoring BBP's files byte for byte."),
    ):
        parser = command(actions, name, action, about, f"platform {name}")
        _add_bbp_dir(parser)
        parser.add_argument("--dry-run", action="store_true", help="show the changes, but make none")

    about = "Check that BBP can run with our steps, and say what to do if not."
    _add_bbp_dir(command(actions, "check", check, about, "platform check"))

    about = "Start run_bbp.py with our steps, without changing BBP's files."
    parser = command(actions, "run", run, about, "platform run -- -x workflow.xml -s 100")
    _add_bbp_dir(parser)
    parser.add_argument("arguments", nargs=REMAINDER, metavar="-- ARGUMENTS", help="the arguments for run_bbp.py")

    _add_campaign(actions)


def _add_bbp_dir(parser: Parser) -> None:
    parser.add_argument("--bbp-dir", type=Path, metavar="DIR", help="the platform's folder (default $BBP_DIR)")


def _add_campaign(actions: Commands) -> None:
    parser = command(
        actions,
        "campaign",
        campaign,
        "Simulate validation events with BBP, correlate them, and validate the result. Run it again to resume.",
        "platform campaign --event NR --sources 2 --max-stations 4 --output trial",
        "platform campaign --all --calibration self --output seven_events",
        main="output event all sources max-stations calibration no-plots",
    )
    parser.add_argument("--output", "-o", type=Path, metavar="DIR", required=True, help="the folder for everything")
    events = parser.add_mutually_exclusive_group(required=True)
    events.add_argument("--event", nargs="+", action="extend", metavar="LABEL", help="BBP's events, such as NR LOMAP")
    events.add_argument("--all", action="store_true", help="the paper's seven events")
    parser.add_argument("--method", default="sdsu", help="sdsu (default), gp, exsim, ucsb, song, irikura1 or irikura2")
    parser.add_argument("--sources", default=50, metavar="N", help="ruptures to simulate for each event (default 50)")
    parser.add_argument("--max-stations", metavar="N", help="use only the first N stations of each list, for a trial")
    parser.add_argument(
        "--fixed-hypocenter", action="store_true", help="start every rupture at the event's own hypocentre"
    )
    parser.add_argument("--no-plots", action="store_true", help="skip each run's plots, goodness of fit and HTML pages")
    parser.add_argument("--calibrate", action="store_true", help="calibrate each event before correlating it")
    parser.add_argument("--perturbations", metavar="N", help="fields to draw for each rupture, as for `validate`")
    _add_bbp_dir(parser)
    add_options(parser, (*FILTER_OPTIONS, "factor", "target", "allow_double_counting", *EXECUTION_OPTIONS), config=True)


def _add_workflow_commands(commands: Commands) -> None:
    actions = group(commands, "workflow", "Put the step into BBP workflow files.", "workflow add 100.xml --in-place")
    parser = command(
        actions,
        "add",
        add,
        "Add the step at the right place in a workflow, or update its options.",
        "workflow add 100.xml --output correlated.xml --calibration self --report",
        "workflow add cluster_run/Xml --in-place --sigma 0.4",
        main="output in-place calibration report",
    )
    parser.add_argument("paths", nargs="+", type=Path, metavar="XML", help="workflow files, or folders of them")
    add_output(parser, "PATH", "a file, or a folder if there are several", required=False)
    parser.add_argument("--in-place", action="store_true", help="rewrite the files themselves")
    parser.add_argument("--report", action="store_true", help="also add the step that draws the run before and after")
    add_options(
        parser, (name for name in OPTIONS if name not in ("overwrite", "realizations", "quantity")), config=True
    )

    parser = command(
        actions,
        "template",
        template,
        "Write a ready-made workflow, with the file names of the installed packages filled in.",
        "workflow template validation_NR --output nr.xml",
        "workflow template scenario_SDSU --source quake.src --stations sites.stl --output quake.xml",
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help="the template; leave it out to list them")
    parser.add_argument("--source", type=Path, metavar="FILE", help="a scenario's source file")
    parser.add_argument("--stations", type=Path, metavar="FILE", help="the station list (default: an event's own)")
    parser.add_argument("--region", metavar="NAME", help="a scenario's velocity model (default LABasin500)")
    add_output(parser, "FILE", "where to write it (default: print it)", required=False)


def install(args: Namespace, registered: bool = True) -> None:
    from ..broadband.installation import find_bbp
    from ..broadband.registration import set_registered

    diff = set_registered(find_bbp(args.bbp_dir), registered, args.dry_run)
    done = "Nothing was changed (--dry-run)." if args.dry_run else "Done."
    log.info("%s", f"{diff}\n{done}" if diff else f"Nothing to change: {'already' if registered else 'not'} installed.")


def uninstall(args: Namespace) -> None:
    install(args, registered=False)


def check(args: Namespace) -> int:
    from ..broadband.readiness import check

    findings = check(args.bbp_dir)
    for holds, line in findings:
        print(f"{'ok' if holds else 'MISSING':8}{line}")
    return int(not all(holds for holds, _ in findings))


def run(args: Namespace) -> None:
    from ..broadband.installation import find_bbp
    from ..broadband.registration import run_platform

    arguments = args.arguments[1:] if args.arguments[:1] == ["--"] else args.arguments
    run_platform(find_bbp(args.bbp_dir), arguments)


def campaign(args: Namespace) -> int:
    from ..broadband.campaign import campaign

    result = campaign(
        args.output,
        args.event,
        method=args.method,
        sources=args.sources,
        max_stations=args.max_stations,
        random_hypocenters=not args.fixed_hypocenter,
        plots=not args.no_plots,
        calibrate=args.calibrate,
        bbp_dir=args.bbp_dir,
        perturbations=args.perturbations,
        config=None,  # given_options has read it
        **given_options(args),
    )
    if result.validation:
        log.info("%s", result.validation.details())
        print(result.validation.conclusion())
    for failure in result.failures:
        print(failure)
    if result.failures:
        print("What failed is left out. Mend the cause, then run the same command again to do what is left.")
    return int(not result.passed)


def add(args: Namespace) -> None:
    from ..broadband.workflow import add_to_workflows

    if args.in_place == (args.output is not None):
        raise SpatialCorrError("give either --output PATH or --in-place")
    options = given_options(args)
    options.pop("overwrite", None)
    add_to_workflows(args.paths, args.output, options, args.report, bool(args.overwrite))


def template(args: Namespace) -> None:
    from ..broadband.templates import filled_template, template_names
    from ..storage.writing import write_files

    if args.name is None:
        print("\n".join(template_names()))
        return
    content = filled_template(args.name, args.source, args.stations, args.region)
    if args.output is None:
        sys.stdout.write(content.decode())
    else:
        write_files({args.output: content}, bool(args.overwrite), inputs=[args.source, args.stations])
        log.info("Wrote %s", args.output)
