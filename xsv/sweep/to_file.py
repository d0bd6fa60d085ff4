"""Running a sweep to a file, with checkpoints from which an interrupted run resumes.

A *point* is one combination of time, region, norm and flow. Each point has a few dask *tasks*,
which `tasks.py` lists. A task's *key* is its name, and includes a hash of all its inputs. A
*checkpoint* is a file with the result of one finished task, and is *sound* if it passes its
checksum.
"""

import platform
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from xsv._files import PathLike, writable_file
from xsv._progress import progress
from xsv._scheduling import Failure, SchedulerLostError, execute
from xsv._version import VERSION
from xsv.errors import InputError, SweepError, warn
from xsv.labelled.conventions.saving import close_forgotten_files, require_dataset_name, write
from xsv.sweep.checkpoints import Checkpoints
from xsv.sweep.plan import Plan
from xsv.sweep.result import lazy_result, saved_result
from xsv.sweep.tasks import graph, output_keys, vectors_key

_FAILURES_SHOWN = 5


class _WorkLeft(NamedTuple):
    """What a run still has to do.

    `missing` maps the key of each task to run to the label of its point. `solved` holds the sets of
    vectors that these tasks need and that have checkpoints, by key.
    """

    missing: dict[str, str]
    solved: dict[str, xr.Dataset]


def run_to_file(plan: Plan, path: PathLike, overwrite: bool, **attrs: str) -> xr.Dataset:
    """Compute what is missing, write the file with some more attributes, and open the file."""
    output = Path(path).expanduser().resolve()
    if output.suffix == ".zarr":
        raise InputError(
            f"a sweep writes NetCDF; give it a .nc file, and then .sv.save({str(path)!r})"
        )
    plan = plan.for_checkpoints()
    checkpoints = Checkpoints(output)
    own_keys = _all_output_keys(plan) | {vectors_key(point) for point in plan.points}

    if not _holds_result(output, plan):
        require_dataset_name(path)
        writable_file(path)
        if output.exists() and not overwrite:
            raise InputError(
                f"{path} holds something other than this sweep; rename it, or ask to overwrite"
            )
        foreign_keys = checkpoints.keys() - own_keys
        if foreign_keys:
            warn(
                f"{len(foreign_keys)} checkpoints in {checkpoints.folder} were made with other "
                "settings or data; they are not used, and can be deleted"
            )
        checkpoints.require_writable()
        _compute_or_say_how_to_resume(plan, checkpoints)
        _write_result(plan, checkpoints, output, overwrite, attrs)
    checkpoints.remove(own_keys)
    return _open_result(output, plan.key)


def job_size(plan: Plan, path: PathLike) -> dict[str, str]:
    """What a run would do, in words."""
    output = Path(path)
    keys = _all_output_keys(plan)
    result_count = len(plan.points) * (1 + len(plan.batches))
    if _holds_result(output, plan):
        done_count = result_count
    else:
        done_count = len(Checkpoints(output).keys() & keys)
    swept = " x ".join(f"{size} {dim}" for dim, size in plan.grid.sizes.items())
    return {
        "sets of singular vectors": f"{len(plan.points)} ({swept})",
        "vectors in a set": f"{plan.options['n']}, of dimension {plan.model.state.size}",
        "networks": str(sum(batch.count for batch in plan.batches)),
        "results": f"{result_count}, of which {done_count} are already there",
        "size of the file": f"{lazy_result(plan).nbytes / 1e6:.3g} MB",
    }


def _all_output_keys(plan: Plan) -> set[str]:
    return {key for point in plan.points for key in output_keys(plan, point)}


def _holds_result(output: Path, plan: Plan) -> bool:
    """Whether a file is the finished result of a plan."""
    try:
        with xr.open_dataset(output, engine="netcdf4", decode_times=False) as stored:
            if stored.attrs.get("sweep_id") != plan.key:
                return False
            # A part of the sweep that a user has saved in its place has the same sweep_id.
            return all(
                name in stored and stored[name].sizes == expected.sizes
                for name, expected in lazy_result(plan).items()
            )
    except (OSError, ValueError):  # there is no such file, or it is not NetCDF
        return False


def _compute_or_say_how_to_resume(plan: Plan, checkpoints: Checkpoints) -> None:
    advice = f"finished tasks are kept in {checkpoints.folder}; run the same sweep again to resume"
    try:
        _compute(plan, checkpoints)
    except SchedulerLostError as error:
        raise SweepError(f"{error}; {advice}") from error
    except KeyboardInterrupt as error:
        # This replaces any advice from the solve that was running.
        error.__notes__ = [f"The {advice}."]
        raise


def _compute(plan: Plan, checkpoints: Checkpoints) -> None:
    """Run every task that has no sound checkpoint, and give each result a checkpoint."""
    missing, solved = _work_left(plan, checkpoints)
    if not missing:
        return

    causes: dict[str, str] = {}  # of failures, by the label of the point
    with progress("sweep", "tasks", len(missing)) as tick:

        def receive(key: str, result: Any) -> None:
            if isinstance(result, Failure):
                causes.setdefault(missing[key], result.cause)
            else:
                checkpoints.put(key, result)
            tick(1)

        close_forgotten_files()
        execute(graph(plan, solved), list(missing), receive)

    if causes:
        first_failures = sorted(causes.items())[:_FAILURES_SHOWN]
        shown = "; ".join(f"({label}) {cause}" for label, cause in first_failures)
        raise SweepError(
            f"{len(causes)} of {len(plan.points)} points failed: {shown}. The others are kept in "
            f"{checkpoints.folder}, and a sweep that mends or drops these will use them"
        )


def _work_left(plan: Plan, checkpoints: Checkpoints) -> _WorkLeft:
    work = _WorkLeft(missing={}, solved={})
    for point in plan.points:
        missing_keys = [key for key in output_keys(plan, point) if not checkpoints.is_sound(key)]
        if not missing_keys:
            continue
        vectors = checkpoints.vectors(vectors_key(point))
        if vectors is not None:
            work.solved[vectors_key(point)] = vectors
        elif plan.batches:
            # With a checkpoint of the vectors, scoring can resume without solving again.
            work.missing[vectors_key(point)] = point.label
        for key in missing_keys:
            work.missing[key] = point.label
    return work


def _write_result(
    plan: Plan, checkpoints: Checkpoints, output: Path, overwrite: bool, attrs: dict[str, str]
) -> None:
    import dask

    result = saved_result(plan, checkpoints).assign_attrs(attrs, versions=_versions())
    # The workers of a cluster may see neither the checkpoints nor the output.
    with dask.config.set(scheduler="synchronous"):
        write(result, output, replace=overwrite)


def _versions() -> str:
    """The versions of xsv and of what its numbers depend on."""
    from importlib.metadata import version

    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", "xarray", "dask")]
    return ", ".join([f"xsv {VERSION}", f"Python {platform.python_version()}", *libraries])


def _open_result(output: Path, sweep_id: str) -> xr.Dataset:
    """Open the file of a sweep lazily.

    xarray closes and reopens files as it likes, and a later sweep may have replaced the file in
    between. So the file is opened through a function that checks it every time.
    """
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    manager = CachingFileManager(_open_if_same_sweep, str(output), sweep_id, mode="r")
    ds = xr.open_dataset(NetCDF4DataStore(manager, mode="r"))
    ds.encoding["source"] = str(output)
    return ds


def _open_if_same_sweep(path: str, sweep_id: str, mode: Any) -> Any:
    import netCDF4

    file = netCDF4.Dataset(path, mode)
    if getattr(file, "sweep_id", None) != sweep_id:
        file.close()
        raise InputError(
            f"{path} has been replaced since this result was opened from it; call .load() on a "
            "result before its file is written again"
        )
    return file
