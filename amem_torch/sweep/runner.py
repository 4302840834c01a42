"""Run tasks in this process, in chunks that fit the memory budget, storing each at once."""

from collections.abc import Callable, Hashable, Sequence

from amem_torch.backends.base import Backend
from amem_torch.backends.selection import get_backend
from amem_torch.errors import AmemError
from amem_torch.experiment import fits_one_thread
from amem_torch.results.folder import ResultFolder
from amem_torch.results.schema import Row
from amem_torch.sweep.illustrate import illustrate
from amem_torch.sweep.measure import batch_kind, measure
from amem_torch.sweep.options import Options
from amem_torch.sweep.tasks import Task
from amem_torch.utils.threads import as_finished, use_threads

# Enough to fill a device. More would only put off the storing of rows.
_MOST_RUNS_JOINED = 256


def _chunk_size(task: Task, options: Options, backend: Backend) -> int:
    experiment, size = task.first.experiment(task.runs, backend), task.bytes_per_run(backend)
    return options.batch or experiment.chunk_size(size, options.memory_gb, per_thread=True)


def _batches(chunks: list[Task], options: Options, backend: Backend) -> list[list[Task]]:
    """On a device, chunks of several points go together, as far as the budget allows."""

    def fits(batch: list[Task]) -> bool:
        runs = sum(len(chunk.runs) for chunk in batch)
        if options.batch:
            return runs <= options.batch
        sizes = (chunk.bytes_per_run(backend) * len(chunk.runs) for chunk in batch)
        return runs <= _MOST_RUNS_JOINED and sum(sizes) <= options.memory_gb * 1e9

    batches: list[list[Task]] = []
    latest: dict[Hashable, list[Task]] = {}
    for chunk in chunks:
        kind = None if backend.shares_threads else batch_kind(chunk)
        if kind is not None and kind in latest and fits([*latest[kind], chunk]):
            latest[kind].append(chunk)
        else:
            latest[kind] = [chunk]
            batches.append(latest[kind])
    return batches


def reason_for(error: Exception) -> str:
    """One line, and then the traceback if a user's function is at fault."""
    line = str(error).partition("\n")[0]
    line = line if isinstance(error, AmemError) else f"{type(error).__name__}: {line}"
    return f"{line}\n{getattr(error, 'trace', '')}".strip()


def run_tasks(
    tasks: Sequence[Task], options: Options, folder: ResultFolder, on_rows: Callable[..., object]
) -> dict[str, str]:
    """Returns why each failed point failed. A storage error stops everything and is raised."""
    backend = get_backend(options.backend, options.device)
    failures: dict[str, str] = {}

    def store(chunk: Task, rows: list[Row]) -> list[Row]:
        for point in chunk.points:
            folder.store([row for row in rows if row["point"] == point])
        if chunk.illustrate and chunk.runs[0] == 0:
            # A few probes of one network would leave a device all but idle.
            illustrate(chunk.first, rows[0], get_backend("cpu"), folder.pictures)
        return rows

    def run_batch(batch: list[Task]) -> list[Row]:
        if not (batch := [chunk for chunk in batch if not failures.keys() & chunk.points.keys()]):
            return []
        try:
            measured = zip(batch, measure(batch, backend), strict=True)
            return [row for chunk, rows in measured for row in store(chunk, rows)]
        except OSError:
            raise
        except Exception as error:
            if len(batch) == 1:
                failures.update(dict.fromkeys(batch[0].points, reason_for(error)))
                return []
        # One point's fault must not cost the others their rows.
        return [row for chunk in batch for row in run_batch([chunk])]

    with use_threads(options.threads):
        chunks = [
            part for task in tasks for part in task.split(_chunk_size(task, options, backend))
        ]
        sizes = (chunk.bytes_per_run(backend) * len(chunk.runs) for chunk in chunks)
        fits = [fits_one_thread(backend, size, options.memory_gb) for size in sizes]
        small = [[chunk] for chunk, fit in zip(chunks, fits, strict=True) if fit]
        for rows in as_finished(run_batch, small):
            on_rows(rows)
        large = [chunk for chunk, fit in zip(chunks, fits, strict=True) if not fit]
        for batch in _batches(large, options, backend):
            on_rows(run_batch(batch))
    return failures
