"""Problems and solutions in .mat, .npz and .json files. The readers are imported on first use."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from decfast._problem.fields import as_flag


def load(
    path: str | os.PathLike[str],
    *,
    variables: Mapping[str, str] | None = None,
    ignore: Iterable[str] = (),
    sparse: bool | None = None,
    **fields: Any,
) -> Any:
    """The `Problem`, `Solution` or `Tradeoff` in a .mat, .npz or .json file, or in a folder with A.csv or A.mtx.

    The usual names are known (``B2``, ``Ts``, ``mask``, ``N``, lower case), also inside a struct. The problem's
    `sources` say which variable was taken for what, and a doubtful variable gives a warning or an error.
    Nothing in a file is unpickled or evaluated.

    Parameters
    ----------
    variables
        Which variable to take for a field, as in ``{"structure": "sys.blk_diag"}``. `Bw`, `Cz`, `E`, `margins`
        and `sensitivity` are taken only so, unless decfast wrote the file. A `SparseProblem` also takes the
        variables that are called exactly Bw, Cz and E.
    ignore
        Variables to leave out.
    sparse
        Whether to give a `SparseProblem`. By default it does where one was saved, where A is in Matrix Market's
        coordinate format, and where A is sparse and too large to be read as a dense matrix.
    **fields
        Fields of `Problem` that override or complete the file. Where the file has no sample time, `dt` is
        required: 0 for a continuous plant.

    Examples
    --------
    >>> import decfast
    >>> import numpy as np
    >>> np.savez("rig.npz", a=[[0.9, 0.1], [0, 1.1]], B2=[[0], [1]], Ts=0.05)
    >>> decfast.load("rig.npz", Q=1, R=0.1).B.shape
    (2, 1)
    """
    from decfast._files import documents

    ignored = [ignore] if isinstance(ignore, str) else list(ignore)
    return documents.load(path, variables or {}, ignored, None if sparse is None else as_flag("sparse", sparse), fields)
