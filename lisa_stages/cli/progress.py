"""A run's progress: a bar on a terminal, and a few lines anywhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from lisa_stages.pipeline.snakemake_log import SnakemakeLog

_LINES = 5


@contextmanager
def progress() -> Iterator[Callable[[SnakemakeLog], None]]:
    console = Console(stderr=True, highlight=False)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.description}")
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("planning", total=None)
    printed = 0

    def watch(log: SnakemakeLog) -> None:
        nonlocal printed
        while log.warnings:
            console.print(log.warnings.pop(0), markup=False, emoji=False, soft_wrap=True)
        if not log.latest:
            return
        bar.update(task, completed=log.done, total=log.total, description=log.latest)
        if bar.disable and log.total and log.done * _LINES // log.total > printed:
            printed = log.done * _LINES // log.total
            console.print(f"{log.done} of {log.total} jobs done")

    # Older versions of rich print an empty line for a bar that is disabled.
    with nullcontext() if bar.disable else bar:
        yield watch
