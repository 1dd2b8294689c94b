"""A result as an xarray Dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._series import Series

try:
    from xarray import Dataset
    from xarray.backends import BackendArray
    from xarray.core import indexing
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "to_xarray needs xarray; install it with `pip install xarray`", name=error.name
    ) from error

if TYPE_CHECKING:
    from ._result import Result


class _OnDisk(BackendArray):
    """Lets xarray read only the part of a series that is used."""

    def __init__(self, series: Series) -> None:
        self._series, self.shape, self.dtype = series, series.shape, series.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, lambda own: np.asarray(self._series[own]))


def dataset(result: Result, has_snapshots: bool) -> Dataset:
    """Of the snapshots, or of the last state."""
    # No field can be called `t`.
    time, axes = "t" if "time" in result else "time", tuple(result.coordinates)
    attributes = {"problem": result.problem}
    if not has_snapshots:
        fields = {name: (axes, values) for name, values in result.items()}
        return Dataset(fields, {time: result.time, **result.coordinates}, attributes)
    series = {
        name: ((time, *axes), indexing.LazilyIndexedArray(_OnDisk(values)) if isinstance(values, Series) else values)
        for name, values in result.snapshots.items()
    }
    return Dataset(series, {time: result.times, **result.coordinates}, attributes)
