"""The inner product on a user's value: block-diagonal, with a block for each part."""

import operator
import sys
from functools import partial
from typing import Any

import numpy as np

from ... import collective
from ...core.inner_product import InnerProduct, Multiply
from ...errors import InnerProductError, SetupError
from ...options import Settings
from . import leaves
from .layout import Layout
from .structure import is_container

# A block's diagonal, if it is known, and its product with an array, if it is not diagonal.
Block = tuple[np.ndarray | None, Multiply | None]


def inner_product(layout: Layout, settings: Settings, source: Any, weights: Any) -> InnerProduct:
    """``source`` is the user's own product, or a tuple of one for each part."""
    name, parts = settings.inner_product, layout.parts
    if name == "user" and source is None:
        raise SetupError("inner_product user needs weights, a Mat or a form in its place")
    if settings.weights == "user" and weights is None:
        raise SetupError("weights user needs the weights themselves in its place")
    factors = None if weights is None else layout.spread(layout.entries(weights, "weights", 1.0))
    if name in ("mass", "h1", "h10"):
        sources = _named(layout, settings)
    elif is_container(source):
        try:
            sources = layout.structure.spread(source, "inner_product")
        except SetupError as error:
            raise InnerProductError(str(error)) from None
    else:
        sources = [source] * len(parts)
    if all(item is None for item in sources) and min(layout.shares) == 1:
        return InnerProduct(layout.space, factors=factors)

    blocks = [_block(layout, part, item) for part, item in zip(parts, sources, strict=True)]
    rows = list(zip(blocks, layout.ranges, layout.shares, strict=True))
    diagonal = None
    known = [share * entries for (entries, _), _, share in rows if entries is not None]
    if len(known) == len(blocks):
        diagonal = layout.spread(np.concatenate(known))
    if not any(multiply for _, multiply in blocks):
        return InnerProduct(layout.space, diagonal, factors=factors)

    return InnerProduct(layout.space, diagonal, partial(_multiply, layout, rows), factors)


def _multiply(
    layout: Layout, rows: list[tuple[Block, slice, float]], vector: np.ndarray
) -> np.ndarray:
    entries = vector.view(layout.scalar)
    images = [
        share * (multiply or partial(np.multiply, weights))(entries[place])
        for (weights, multiply), place, share in rows
    ]
    return np.concatenate(images, dtype=layout.scalar).view(layout.space.dtype)


def _named(layout: Layout, settings: Settings) -> list[Any]:
    """The product of that name on each Function, and the Euclidean one on other parts."""
    name, parts = settings.inner_product, layout.parts
    if not any(isinstance(part, leaves.FunctionValue) for part in parts):
        raise SetupError(f"inner_product {name} needs Firedrake Functions. Allowed here: l2")
    from ...firedrake import named_product

    fields = layout.fields()
    chosen, first, sources = fields.chosen(settings), 0, []
    for part in parts:
        count = len(part.space) if isinstance(part, leaves.FunctionValue) else 1
        own = chosen if len(parts) == 1 else chosen[first : first + count]
        is_seen = isinstance(part, leaves.FunctionValue) and own.any()
        sources.append(named_product(part.space, name, list(own)) if is_seen else None)  # type: ignore[attr-defined]
        first += count
    return sources


def _block(layout: Layout, part: leaves.Value, source: Any) -> Block:
    size = len(part.entries())
    if source is None:
        return np.ones(size), None
    petsc = sys.modules.get("petsc4py.PETSc")
    if isinstance(part, leaves.FunctionValue) and len(getattr(source, "arguments", tuple)()) == 2:
        from ...firedrake import matrix_of

        source = matrix_of(source)
    if petsc and isinstance(source, petsc.Mat) and isinstance(part, leaves.VecValue):
        from ...petsc.vectors import matrix_action

        return matrix_action(part.layout(), source)
    if (
        not isinstance(part, leaves.VecValue)
        and getattr(source, "shape", ()) == (size, size) != part.shape
    ):
        return np.asarray(source.diagonal()).ravel(), partial(operator.matmul, source)

    def weights() -> np.ndarray:
        try:
            return leaves.entries_for(part, source, "inner_product")
        except SetupError as error:
            raise InnerProductError(str(error)) from None

    return collective.on_all(layout.comm, weights), None
