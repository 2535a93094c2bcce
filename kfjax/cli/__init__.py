"""The command line."""

import os

from kfjax.gc_tuning import collect_seldom
from kfjax.interrupts import exiting_on_ctrl_c


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 when some fibers failed, 2 on unusable input, and 130 on Ctrl-C."""
    if arguments is None:  # the process is ours alone
        collect_seldom()
        os.environ.setdefault("PJRT_NPROC", "1")  # as in the workers, where one thread is faster
    line = "Stopped. Finished fits are saved; the same command resumes."
    with exiting_on_ctrl_c(line, until_exit=arguments is None):
        from kfjax.cli.commands import run  # only now, as Ctrl-C may come during the import

        run(arguments)
