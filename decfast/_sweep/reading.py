"""A store as the Dataset that the same sweep gives without one."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.storage import LocalStore

from decfast._sweep.chunk import MESSAGE
from decfast._sweep.grid import Grid


class _AsObjects(BackendArray):
    """Strings, read on use. Zarr gives them in NumPy's StringDType, which xarray cannot pad with NaN."""

    def __init__(self, strings: xarray.Variable) -> None:
        self._strings = strings
        self.shape, self.dtype = strings.shape, np.dtype(object)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        return self._strings[key].values.astype(object)


def open_result(path: Path, grid: Grid) -> xarray.Dataset:
    # Given as a path, a name with "::" in it would be taken for a chain of URLs.
    dataset: xarray.Dataset = xarray.open_zarr(LocalStore(path, read_only=True), chunks=None).drop_encoding()
    strings = dataset[MESSAGE].variable
    messages = xarray.Variable(strings.dims, indexing.LazilyIndexedArray(_AsObjects(strings)))
    return dataset.assign_coords({**grid.axes, MESSAGE: messages})
