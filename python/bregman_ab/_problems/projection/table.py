"""The table nearest to a seed that has given margins."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ... import _core
from ..._input import Floats, Given
from ..._input.tables import Fitting
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from .cells import BUILT, Cells, TableWhenRead, as_sparse, compact, sparse_of_table
from .shared import METHODS, Missing, earlier, skips

if TYPE_CHECKING:
    from ..._core import Extras, Table


@dataclass(frozen=True, eq=False, repr=False)
class TableResult(Result):
    """A fitted table, with the fields of `Result`.

    Its ``value`` is the divergence of the table from the seed, both normalised.

    Attributes
    ----------
    table : ndarray, Series, DataFrame or DataArray
        In the units of the margins, and in the seed's form. For a sparse array it is dense, and is
        built when it is first read. That raises `TooLargeError` if it does not fit in memory.
    residual : float
        The most by which it misses an entry of a margin.
    """

    table: Given
    residual: float
    _multipliers: Floats
    # The fit of a sparse array. The defaults also serve results that were pickled without these.
    _cells: Cells | None = field(default=None, kw_only=True)
    # If the table is a long frame, its columns of axes and then that of counts.
    _columns: list[Hashable] | None = field(default=None, kw_only=True)

    @property
    def sparse_table(self) -> Given:
        """The table as a SciPy sparse array, made without the dense one. It needs SciPy.

        It is a ``csr_array`` for two axes, and otherwise a ``coo_array``, which needs SciPy 1.15.
        A long frame or a MultiIndex gives one axis for each level, with its labels in sorted order.
        """
        if (cells := self._cells) is not None:
            return as_sparse(cells["shape"], cells["indices"], cells["values"])
        return sparse_of_table(self.table, self._columns)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != BUILT}


# Set afterwards, because the dataclass would take it for the field's default.
TableResult.table = TableWhenRead()


@standard_float_mode
def fit_table(
    seed: ArrayLike | None,
    margins: Mapping[Given, Given] | Sequence[Given],
    normalize: bool = False,
    *,
    missing: Missing = "raise",
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: TableResult | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> TableResult:
    """Find the table with these margins that has the least divergence from the seed.

    This is the limit of iterative proportional fitting (IPF), also called RAS.

    Parameters
    ----------
    seed : array_like, sparse array, data frame, pandas or xarray object, dict, or None
        Counts. Its zeros stay zero. None is a flat seed, which fits a log-linear model. It is
        repeated along any axis, such as zones, that only the margins have. A sparse array, or a
        long frame that lacks most combinations, is fitted without its dense table.
    margins : dict or list
        ``{axis or tuple of axes: totals}``, with axes by number or by name, or a list of totals
        whose labels name their axes. Margins may overlap.
    normalize : bool
        Scale each margin to the grand total, which is the margin ``()``, or without one to the sum
        of the first.
    missing : {"raise", "skip"}
        With ``"skip"``, a NaN in a margin is no constraint.
    init : TableResult, optional
        An earlier fit with margins of the same shapes.
    base, tol, max_iter, method, history, callback, progress, threads
        As for `rate_distortion`. The only method is ``"auto"``.

    Returns
    -------
    TableResult

    Raises
    ------
    InfeasibleError
        If no table has these margins. It names them, and the size of the conflict.

    Examples
    --------
    >>> fit_table([[1, 1], [0, 1]], {0: [6, 4], 1: [3, 7]}).table.round(6).tolist()
    [[3.0, 3.0], [0.0, 4.0]]
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, methods=METHODS)
    given = Fitting.read(seed, margins, skips(missing))
    if normalize:
        given.put_grand_total_first()
    indices, counts = given.sparse_seed() if given.is_sparse else (None, given.seed_cells())
    table: Table = {
        "shape": given.shape,
        "seed": counts,
        "indices": indices,
        "margins": given.margins,
        "normalize": bool(normalize),
        "skips_nan": skips(missing),
    }
    start = earlier(init, TableResult)
    extras: Extras = {
        "start": None if start is None else start._multipliers,
        "precisions": given.precisions,
        "names": given.name,
    }
    with run as settings:
        found = _core.fit_table(table, extras, settings)
    cells = None
    if indices is not None and given.seed is not None and given.seed.is_sparse_array:
        cells = compact(given.shape, indices, found["cells"], given.form())
    return run.result(
        TableResult,
        found["outcome"],
        unmet=f"a margin is missed by {found['residual']:.2g}",
        table=None if cells else given.labelled(found["cells"]),
        residual=found["residual"],
        _multipliers=found["multipliers"],
        _cells=cells,
        _columns=given.long_columns(),
    )
