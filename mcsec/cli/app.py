"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import mcsec
from mcsec.cli.output import reporting_errors, say
from mcsec.cli.startup import start_quickly, start_without_dask
from mcsec.errors import InputError
from mcsec.numerics.cache import kept_compilations
from mcsec.results.suffixes import EXPORT_SUFFIXES, check_result_name, check_suffix

app = typer.Typer(
    help="Monte-Carlo worst-case secrecy rates of MISO wiretap channels.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ResultFile = Annotated[Path, Argument(metavar="FILE.nc", help="A result of mcsec run.")]


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its code."""
    with reporting_errors():
        app(prog_name="mcsec")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mcsec {mcsec.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command()
def run(
    study: Annotated[Path | None, Argument(help="A TOML study. Without one, the defaults.")] = None,
    changes: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Replace a key. Repeatable.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE.nc", help="By default, the study's name."),
    ] = None,
    no_plots: Annotated[bool, Option("--no-plots", help="Skip the figures.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Start afresh, whatever is there.")
    ] = False,
    chunk: Annotated[str | None, Option(metavar="N", help="Draws in each task.")] = None,
    devices: Annotated[
        int | None, Option(metavar="N", help="Devices, or CPU cores, to use.")
    ] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Local Dask processes.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Your Dask cluster.")] = None,
    checkpoint_seconds: Annotated[float, Option(help="Time between saves.")] = 30,
) -> None:
    """Run or continue a study, print its table, and write the dataset and three figures."""
    if output:
        check_result_name(output)
    start_quickly()
    from mcsec.study.reading import as_study, parse_assignments

    chosen = as_study(study, parse_assignments(changes or []))
    path = (output or Path(f"{study.stem if study else 'results'}.nc")).expanduser()
    if study and path.resolve() == study.resolve():
        raise InputError(f"{path} is the study itself. Give the output another name.")
    from mcsec.cli.running import run_and_report  # It loads JAX, which a typo needn't wait for.

    options: dict[str, Any] = {
        "chunk": chunk,
        "devices": devices,
        "workers": workers,
        "client": scheduler,
    }
    options |= {"overwrite": overwrite, "checkpoint_seconds": checkpoint_seconds}
    run_and_report(chosen, path, options, plots=not no_plots, quiet=quiet)


@app.command()
def solve(
    h_r: Annotated[str, Option(metavar="H", help="The receiver's channel: a file, or a vector.")],
    h_e: Annotated[str, Option(metavar="H", help="The eavesdropper's channel.")],
    power_db: Annotated[float, Option(metavar="P", help="Transmit power over the noise, in dB.")],
    eps: Annotated[float | None, Option(metavar="E", help="Radius of both errors.")] = None,
    eps_r: Annotated[float | None, Option(metavar="E", help="Of the receiver's alone.")] = None,
    eps_e: Annotated[float | None, Option(metavar="E", help="Of the eavesdropper's alone.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Solve one pair of channels, step by step as in the paper."""
    if eps is not None and (eps_r, eps_e) != (None, None):
        raise InputError("--eps sets both --eps-r and --eps-e. Give either --eps, or those.")
    start_quickly()
    from mcsec.channels.own import read_vector
    from mcsec.cli.steps import print_json, print_steps

    pair = read_vector(h_r, "--h-r"), read_vector(h_e, "--h-e")
    errors: dict[str, Any] = {"eps_r": eps or eps_r or 0.0, "eps_e": eps or eps_e or 0.0}
    with kept_compilations():
        steps = mcsec.explain(*pair, power_db=power_db, **errors)
        solution = mcsec.solve(*pair, power_db=power_db, **errors)
    (print_json if as_json else print_steps)(steps, solution)


@app.command()
def init(study: Annotated[Path, Argument(help="The file to write.")] = Path("study.toml")) -> None:
    """Write a commented study to start from."""
    from mcsec.results.atomic import check_writable, write_atomically
    from mcsec.study.template import template

    check_writable(study)
    if study.exists():
        raise InputError(f"{study} already exists. Give another name, or remove it.")
    write_atomically(study, template().encode())
    say(f"Wrote {study}. Edit it, then: mcsec run {study}")


@app.command()
def show(file: ResultFile) -> None:
    """Print a result's table, and how it was made."""
    start_without_dask()
    from mcsec.cli.stored import show_file

    show_file(file)


@app.command()
def plot(
    files: Annotated[list[Path], Argument(metavar="FILE.nc...", help="Results of mcsec run.")],
    kind: Annotated[str, Argument(metavar="KIND", help="cdf, outage, rate, map or curve.")],
    output: Annotated[
        Path | None,
        Option("-o", "--output", help="A .png, .pdf, .eps or .svg. By default, FILE-KIND.png."),
    ] = None,
    x: Annotated[str | None, Option(metavar="KEY", help="The key along the x axis.")] = None,
    y: Annotated[str | None, Option(metavar="KEY", help="For map, the key along y.")] = None,
    hue: Annotated[str | None, Option(metavar="KEY", help="The key in colour.")] = None,
    style: Annotated[str | None, Option(metavar="KEY", help="The key in line style.")] = None,
    panel: Annotated[str | None, Option(metavar="KEY", help="The key in panels.")] = None,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="A metric or a variable to draw.")
    ] = None,
    log: Annotated[
        bool | None,
        Option("--log/--no-log", help="A log y axis, or not. By default only outages have one."),
    ] = None,
    sel: Annotated[
        list[str] | None, Option(metavar="KEY=A,B", help="Draw only these values. Repeatable.")
    ] = None,
    labels: Annotated[
        list[str] | None,
        Option("--label", metavar="TEXT", help="A file's name in the legend. Once for each."),
    ] = None,
) -> None:
    """Draw a figure from one result, or compare several on one."""
    start_without_dask()
    from mcsec.cli.stored import plot_files

    roles = {"x": x, "y": y, "hue": hue, "style": style, "panel": panel}
    path = plot_files(files, kind, output, sel or [], labels, variable=variable, log=log, **roles)
    say(f"Wrote {path}")


@app.command()
def export(
    file: ResultFile,
    output: Annotated[Path, Option("-o", "--output", help="A .csv or a .mat file.")],
    cdf: Annotated[bool, Option("--cdf", help="For CSV, write the CDF instead.")] = False,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="With --cdf, one of the study's distributions.")
    ] = None,
) -> None:
    """Write a result as CSV, one row per cell and target rate, or for MATLAB."""
    check_suffix(output, EXPORT_SUFFIXES)
    start_without_dask()
    from mcsec.cli.stored import read
    from mcsec.results.export import export as write

    results = read(file, with_kept=output.suffix.lower() == ".mat")
    write(results, output.expanduser(), cdf=cdf, variable=variable)
    say(f"Wrote {output}")


@app.command()
def check(
    device: Annotated[
        str | None, Option(metavar="NAME", help="cpu, gpu or gpu:1. By default, what run uses.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="WORD", help="Only programs so named. Repeatable.")
    ] = None,
) -> None:
    """Run every kind of program against known answers, and print its error and speed."""
    start_quickly()
    from mcsec.cli.checking import print_check

    with kept_compilations():
        passed = print_check(device, only or [])
    raise typer.Exit(0 if passed else 1)
