"""Tables of numbers that are no series: draws, and values in named columns."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from .._base.errors import InputError
from ._arrays import read_array
from ._names import as_list, as_text, folded
from ._numbers import holds_numbers, in_bulk
from ._table import Opening, Table
from ._values import Cells


def read_table(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    labels: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    gaps: Sequence[Any] = (),
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a plain table of numbers, such as draws of parameters, from what `read` accepts.

    Args:
        source: The path of a file, or a data frame.
        columns: The columns to read. By default, every named one that `where` does not use.
        labels: Columns to keep as text where the table has them, such as the axes of a model.
        where, gaps, decimal, sheet, encoding: As for `read`.

    Returns:
        Columns of floats, with NaN for gaps. A square table whose first column repeats its header
        is a matrix, and has that column as its index.

    Examples:
        >>> import pandas as pd
        >>> pd.DataFrame({"beta": [0.4, 0.6]}).to_csv("draws.csv", index=False)
        >>> sy.data.read_table("draws.csv")["beta"].tolist()
        [0.4, 0.6]
    """
    opening, names = Opening(source, where, decimal, sheet, encoding), as_list(columns)
    table = Table.of(opening.grid(names), names, (), where)
    if columns is None:
        filters = {table.position(name) for name in where or {}}
        names = [name for at, name in enumerate(table.names) if name and at not in filters]
        down, across = (list(map(folded, x)) for x in (table.sample(0).cells, table.names[1:]))
        if not labels and down == across:
            return read_array(source, decimal=decimal, sheet=sheet, encoding=encoding)
        if not labels and holds_numbers(table.sample(0).holding(names)):
            raise InputError(
                f"{table.source} has numbers for a header. Name each column; or for a matrix, use "
                "sy.data.read_array."
            )
    as_labels = {folded(name): name for name in as_list(labels)}
    positions = {name: table.position(name) for name in names}
    numeric = (
        [] if gaps else [at for name, at in positions.items() if folded(name) not in as_labels]
    )
    plain, cells = in_bulk(table, numeric, decimal), Cells(table, decimal, as_list(gaps))
    others = [at for at in positions.values() if at not in plain]
    texts, found = dict(zip(others, table.columns(others), strict=True)), {}
    for name, at in positions.items():
        if folded(name) in as_labels:
            found[as_labels[folded(name)]] = texts[at].each(as_text, object)
        else:
            found[name] = plain[at] if at in plain else cells.plain_numbers(texts[at])
    return pd.DataFrame(found, copy=False)
