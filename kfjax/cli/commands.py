"""The commands. Each is a module, which imports what it needs only when it runs."""

import logging
import sys
from typing import Annotated

import typer

from kfjax.cli import demo, fit, follow, gui, inspect, pool, prc1, report, sheet, simulate
from kfjax.cli.output import StandardErrorHandler, printable
from kfjax.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    *(demo.demo, sheet.sheet, fit.fit, follow.follow, inspect.inspect, report.report),
    *(pool.pool, simulate.simulate, prc1.prc1, gui.gui),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from kfjax._version import __version__

        print(f"kfjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """The forces that bent a k-fiber, with uncertainty, from its traced shape."""


def run(arguments: list[str] | None) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # not every console can show "µm⁻²"
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("kfjax")
    handler, level = StandardErrorHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="kfjax")
    except InputError as error:
        print(*map(printable, f"Error: {error}".split("\n")), sep="\n", file=sys.stderr)
        sys.exit(2)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
