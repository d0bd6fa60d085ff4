"""Data denial: which observations can be taken out of an analysis again.

The routine observations are those that a covariance has assimilated.
"""

from collections import Counter

from xsv.errors import InputError
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.covariance import Covariance

_Key = tuple[str, ...]
"""One observation's columns as text, by which it is recognised in another network."""


def require_routine(covariance: Covariance, denied: NetworkSet) -> None:
    """Refuse to deny any observation that the covariance has not assimilated exactly."""
    if any(update.eigenpairs for update in covariance.updates):
        raise InputError("data denial needs an exact covariance; assimilate without a rank")

    # The same observation may have been assimilated twice, and can then be denied twice.
    times_assimilated: Counter[_Key] = Counter()
    correlated_groups: list[set[_Key]] = []
    for update in covariance.updates:
        keys = _keys(update.observations)
        times_assimilated.update(keys)
        for rows in update.observations.correlated_groups():
            correlated_groups.append({keys[row] for row in rows})

    for number, network in enumerate(denied, 1):
        title = "the network" if denied.count == 1 else f"network number {number}"
        times_denied: Counter[_Key] = Counter()
        for row, key in enumerate(_keys(network.without_spare())):
            times_denied[key] += 1
            if times_denied[key] > times_assimilated[key]:
                raise InputError(f"row {row} of {title} is not among the routine observations")

        # Observations with correlated errors add one joint term to the Hessian, and only that
        # whole term can be subtracted.
        for group in correlated_groups:
            denied_in_group = group & times_denied.keys()
            if denied_in_group and denied_in_group != group:
                raise InputError(
                    f"{title} denies only some of a group of observations with correlated errors; "
                    "deny the whole group, or assimilate the rest anew"
                )


def _keys(observations: Observations) -> list[_Key]:
    """The key of each row. The column `batch` only says which network a row came from."""
    names = sorted(observations.columns.keys() - {"batch"})
    columns = [observations.columns[name].tolist() for name in names]
    return [tuple(_as_text(value) for value in row) for row in zip(*columns, strict=True)]


def _as_text(value: float | str) -> str:
    # Six figures let a network match after it has been rounded, as by a file.
    return f"{value:.6g}" if isinstance(value, float) else value
