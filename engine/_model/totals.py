"""Sums over several flows or compartments, along the axes that they share."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from .layout import Field, Part
from .namespace import add_up


@dataclass(frozen=True)
class Total:
    field: Field
    parts: tuple[Part, ...]

    @classmethod
    def of(cls, name: str, parts: Sequence[Part], keeps_shared_axes: bool = True) -> "Total":
        """Otherwise, parts with different axes add up to one number."""
        each = [list(zip(part.field.dims, part.field.labels, strict=True)) for part in parts]
        if not parts or (not keeps_shared_axes and any(own != each[0] for own in each)):
            return cls(Field(name), tuple(parts))
        kept = [at for at, dim in enumerate(each[0]) if all(dim in own for own in each)]
        return cls(dataclasses.replace(parts[0].field.only(kept), name=name), tuple(parts))

    def __call__(self, values: Mapping[str, Any]) -> jax.Array:
        """A part that `values` lack counts as 0."""
        terms = [self._term(p, values[p.whole.name]) for p in self.parts if p.whole.name in values]
        return add_up(terms) if terms else jnp.zeros(self.field.shape)

    def _term(self, part: Part, whole: Any) -> jax.Array:
        value, dims = part.take(whole), part.field.dims
        if summed := [at for at, dim in enumerate(dims) if dim not in self.field.dims]:
            value = jnp.sum(value, summed)
        order = [[dim for dim in dims if dim in self.field.dims].index(d) for d in self.field.dims]
        return value if order == sorted(order) else jnp.transpose(value, order)
