"""Which observations can be taken out of an analysis again."""

from collections import Counter

from xsv.errors import InputError
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.covariance import Covariance


def require_routine(covariance: Covariance, denied: NetworkSet) -> None:
    """Only what was assimilated, and exactly, can be taken out again."""
    if any(update.eigenpairs for update in covariance.updates):
        raise InputError("data denial needs an exact covariance; assimilate without a rank")

    def keys(observations: Observations) -> list[tuple[str, ...]]:
        columns = [c for name, c in sorted(observations.columns.items()) if name != "batch"]
        return [
            tuple(f"{value:.6g}" if isinstance(value, float) else value for value in row)
            for row in zip(*(column.tolist() for column in columns), strict=True)
        ]

    routine: Counter[tuple[str, ...]] = Counter()
    linked = []
    for update in covariance.updates:
        routine.update(rows := keys(update.observations))
        linked += [{rows[i] for i in group} for group in update.observations.correlated_groups()]
    for number, network in enumerate(denied, 1):
        own, seen = keys(network), Counter[tuple[str, ...]]()
        title = "the network" if denied.count == 1 else f"network number {number}"
        for row, key in enumerate(own):
            seen[key] += 1
            if seen[key] > routine[key]:
                raise InputError(f"row {row} of {title} is not among the routine observations")
        if any(0 < len(group & seen.keys()) < len(group) for group in linked):
            raise InputError(
                f"{title} denies only some of a group of observations with correlated errors; "
                "deny the whole group, or assimilate the rest anew"
            )
