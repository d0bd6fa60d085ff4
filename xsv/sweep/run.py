"""Sweeps: lazy, or run to a file with checkpoints."""

import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from xsv._files import PathLike, writable_file
from xsv._progress import progress
from xsv._scheduling import Failure, SchedulerLostError, execute
from xsv._version import VERSION
from xsv.errors import InputError, SweepError, warn
from xsv.labelled.conventions.saving import close_forgotten_files, write
from xsv.labelled.conventions.times import Time
from xsv.labelled.networks.sets import Networks
from xsv.methods.assimilation.hrr import Method
from xsv.sweep.checkpoints import Checkpoints
from xsv.sweep.plan import Plan, make_plan
from xsv.sweep.result import assemble
from xsv.sweep.tasks import graph, output_key, set_key


def sweep(
    ds: xr.Dataset,
    /,
    optimisation_time: Time | Sequence[Time],
    network: Networks | None = None,
    n: int | Literal["all"] | None = None,
    path: PathLike | None = None,
    *,
    kind: Literal["singular", "forcing", "stochastic", "nonlinear"] = "singular",
    region: Any = None,
    norm: str | Sequence[str] | None = None,
    method: Method | None = None,
    vectors: bool = False,
    sensitivity: bool = False,
    overwrite: bool = False,
    **solve_options: Any,
) -> xr.Dataset:
    """Singular vectors, and the worth of networks, for every combination of some settings.

    The work runs on the active dask scheduler. Each set of vectors is found once and serves all
    the networks.

    Parameters
    ----------
    ds
        A flow. Its extra dimensions, such as dates or members, are swept too.
    optimisation_time
        The times.
    network
        A mapping from names to networks, or one network. It needs `initial_norm=` a covariance.
    n
        How many vectors each set has; by default 25.
    path
        A NetCDF file to write. Finished tasks are kept in `<path>.parts` until then, so after an
        interruption the same call computes only what is missing.
    kind
        What to find: singular or forcing vectors, or stochastic or nonlinear optimals. Of the last,
        which need `amplitude=`, only the greatest is kept.
    region
        One region, or a mapping from names to regions, which gives a dimension `region`.
    norm
        One final norm, or a list, which gives a dimension `norm`.
    method
        As for `hrr`.
    vectors, sensitivity
        Whether to keep the vectors, and their horizontal sensitivity maps.
    overwrite
        Whether to replace a file that holds anything but this very sweep.
    **solve_options
        The other options of `solve`, or of that kind's function.

    Returns
    -------
    xarray.Dataset
        `singular_value` along `sv`; with networks, `variance`, `reduction` and `fraction` along
        `network` and `rank`. Without `path` it is lazy, and with `path` it is the opened file.
        With `vectors`, any one point of it is a set of singular vectors.

    Examples
    --------
    >>> eady.sv.sweep(["24h", "48h"], n=2)["singular_value"].values.round(1)
    array([[ 6.4,  6.2],
           [24.4, 22.3]])
    """
    plan = make_plan(
        ds,
        optimisation_time,
        network,
        n,
        kind=kind,
        region=region,
        norm=norm,
        method=method,
        vectors=vectors,
        sensitivity=sensitivity,
        **solve_options,
    )
    return lazy(plan) if path is None else run_to_file(plan, path, overwrite)


def lazy(plan: Plan) -> xr.Dataset:
    """The result, with nothing computed."""
    from dask.task_spec import TaskRef

    return assemble(plan, lambda key, _: TaskRef(key), graph(plan, {}), "sweep")


def run_to_file(plan: Plan, path: PathLike, overwrite: bool, **attrs: str) -> xr.Dataset:
    """Compute what is missing, write the file with some more attributes, and open it."""
    import dask
    from dask.task_spec import Task

    output, plan = Path(path).expanduser().resolve(), plan.for_checkpoints()
    if output.suffix == ".zarr":
        raise InputError(
            f"a sweep writes NetCDF; give it a .nc file, and then .sv.save({str(path)!r})"
        )
    checkpoints = Checkpoints(output)
    own = {set_key(point) for point in plan.points} | set(_output_keys(plan))
    if not holds(output, plan):
        writable_file(path)
        if output.exists() and not overwrite:
            raise InputError(
                f"{path} holds something other than this sweep; rename it, or ask to overwrite"
            )
        if foreign := checkpoints.keys() - own:
            warn(
                f"{len(foreign)} checkpoints in {checkpoints.folder} were made with other settings "
                "or data; they are not used, and can be deleted"
            )
        checkpoints.require_writable()
        resume = (
            f"finished tasks are kept in {checkpoints.folder}; run the same sweep again to resume"
        )
        try:
            _compute(plan, checkpoints)
        except SchedulerLostError as error:
            raise SweepError(f"{error}; {resume}") from error
        except KeyboardInterrupt as error:
            # In place of any advice from the solve that was running.
            error.__notes__ = [f"The {resume}."]
            raise
        result = assemble(
            plan, lambda key, name: Task(None, checkpoints.array, key, name), {}, "saved"
        )
        with dask.config.set(scheduler="synchronous"):
            write(result.assign_attrs(attrs, versions=_versions()), output, replace=overwrite)
    checkpoints.remove(own)
    return _opened(output, plan.key)


def _opened(output: Path, key: str) -> xr.Dataset:
    """The file, lazily. xarray closes and reopens files as it likes, so each opening is checked."""
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    ds = xr.open_dataset(
        NetCDF4DataStore(CachingFileManager(_same_sweep, str(output), key, mode="r"), mode="r")
    )
    ds.encoding["source"] = str(output)
    return ds


def _same_sweep(path: str, key: str, mode: str) -> Any:
    import netCDF4

    file = netCDF4.Dataset(path, mode)  # type: ignore[arg-type]
    if getattr(file, "sweep_id", None) != key:
        file.close()
        raise InputError(
            f"{path} has been replaced since this result was opened from it; call .load() on a "
            "result before its file is written again"
        )
    return file


def holds(output: Path, plan: Plan) -> bool:
    """Whether a file is the finished result of a plan."""
    try:
        with xr.open_dataset(output, engine="netcdf4", decode_times=False) as ds:
            # A part of a sweep, saved in its place, still has its name.
            return ds.attrs.get("sweep_id") == plan.key and all(
                name in ds and ds[name].sizes == each.sizes for name, each in lazy(plan).items()
            )
    except (OSError, ValueError):
        return False


def job_size(plan: Plan, path: PathLike) -> dict[str, str]:
    """What a run would do, in words."""
    output, keys = Path(path), _output_keys(plan)
    done = len(keys) if holds(output, plan) else len(Checkpoints(output).keys() & set(keys))
    swept = " x ".join(f"{size} {dim}" for dim, size in plan.grid.sizes.items())
    return {
        "sets of singular vectors": f"{len(plan.points)} ({swept})",
        "vectors in a set": f"{plan.options['n']}, of dimension {plan.model.state.size}",
        "networks": str(sum(batch.count for batch in plan.batches)),
        "results": f"{len(keys)}, of which {done} are already there",
        "size of the file": f"{lazy(plan).nbytes / 1e6:.3g} MB",
    }


def _output_keys(plan: Plan) -> list[str]:
    return [output_key(point, batch) for point in plan.points for batch in [None, *plan.batches]]


def _compute(plan: Plan, checkpoints: Checkpoints) -> None:
    solved: dict[str, xr.Dataset] = {}
    missing: dict[str, str] = {}
    for point in plan.points:
        keys = [output_key(point, batch) for batch in [None, *plan.batches]]
        if not (keys := [key for key in keys if not checkpoints.is_sound(key)]):
            continue
        # The vectors are kept too, so that scoring can resume without them being found again.
        if (vectors := checkpoints.vectors(set_key(point))) is not None:
            solved[set_key(point)] = vectors
        elif plan.batches:
            keys.insert(0, set_key(point))
        missing |= dict.fromkeys(keys, point.label)

    failures: dict[str, str] = {}
    with progress("sweep", "tasks", len(missing)) as tick:

        def receive(key: str, result: Any) -> None:
            if isinstance(result, Failure):
                failures.setdefault(missing[key], result.cause)
            else:
                checkpoints.put(key, result)
            tick(1)

        if missing:
            close_forgotten_files()
            execute(graph(plan, solved), list(missing), receive)
    if failures:
        shown = "; ".join(f"({label}) {cause}" for label, cause in sorted(failures.items())[:5])
        raise SweepError(
            f"{len(failures)} of {len(plan.points)} points failed: {shown}. The others are kept in "
            f"{checkpoints.folder}, and a sweep that mends or drops these will use them"
        )


def _versions() -> str:
    from importlib.metadata import version

    others = (f"{name} {version(name)}" for name in ("numpy", "scipy", "xarray", "dask"))
    return ", ".join([f"xsv {VERSION}", f"Python {platform.python_version()}", *others])
