"""The kinds of value that a user's loop may hold, each seen as a flat array on this rank."""

import sys
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np

from ...collective import SERIAL, Communicator
from ...core.fields import Fields
from ...errors import SetupError
from . import foreign
from .structure import Structure

KINDS = "a number, an array, a pandas object, a Vec, a Function, or a tuple or dict of those"


class Value:
    """A number or an array.

    Attributes
    ----------
    description
        Its kind and shape, in words. Values that have the same one can stand for each other.
    comm
        The ranks that it is spread over, or None if it does not say.
    """

    comm: Communicator | None = None

    def __init__(self, sample: Any) -> None:
        self.sample, self.shape = sample, np.shape(sample)
        self.description = f"an array of shape {self.shape}" if self.shape else "a number"

    def entries(self) -> np.ndarray:
        return np.ravel(self.sample)

    def like(self, entries: np.ndarray) -> Any:
        """A new value of this kind."""
        if isinstance(self.sample, np.generic | np.ndarray | list):
            values = entries.reshape(self.shape).copy()
            return values[()] if isinstance(self.sample, np.generic) else values
        return entries[0].item()

    def type_with(self, image: "Value") -> np.dtype:
        """The one in which values of this kind are given, if they are to hold its ``image``."""
        return np.result_type(self.entries(), image.entries(), 1.0)

    def is_like(self, other: "Value") -> bool:
        """Whether `like` makes values of its kind."""
        return type(self) is type(other) and self.description == other.description

    def aligned(self, other: "Value", name: str) -> "Value":
        """``other``, with its entries in the order of this one's."""
        return other

    def fields(self) -> Fields:
        return Fields(["unnamed"], np.zeros(np.size(self.sample), int))


class ForeignValue(Value):
    """An array of JAX or PyTorch."""

    def __init__(self, sample: Any, kind: foreign.Kind, name: str) -> None:
        super().__init__(kind.as_numpy(sample, name))
        self.original, self._kind = sample, kind

    def like(self, entries: np.ndarray) -> Any:
        return self._kind.like(self.original, entries.reshape(self.shape).copy())

    def type_with(self, image: Value) -> np.dtype:
        """It keeps its precision, which is all that JAX may be set to allow."""
        return np.result_type(self.sample, 1j if image.entries().dtype.kind == "c" else 1.0)

    def is_like(self, other: Value) -> bool:
        return super().is_like(other) and self._kind == getattr(other, "_kind", None)


class VecValue(Value):
    def __init__(self, sample: Any) -> None:
        self.sample, self.comm = sample, sample.getComm().tompi4py()
        local, total = sample.getSizes()
        self.description = f"a Vec of size {total}" + f", {local} on this rank" * (local != total)

    def entries(self) -> np.ndarray:
        return self.sample.array_r.copy()

    def like(self, entries: np.ndarray) -> Any:
        vec = self.sample.duplicate()
        vec.setArray(entries)
        return vec

    def layout(self) -> Any:
        """A Vec with the same entries on each rank."""
        return self.sample

    def fields(self) -> Fields:
        from ...petsc.vectors import label_fields

        return label_fields(self.layout())


class FunctionValue(VecValue):
    def __init__(self, sample: Any) -> None:
        self.sample, self.space = sample, sample.function_space()
        self.comm = self.layout().getComm().tompi4py()
        kind = type(sample).__name__
        self.description = f"a {kind} in {self.space.ufl_element()}, of size {self.space.dim()}"

    def entries(self) -> np.ndarray:
        with self.sample.dat.vec_ro as vec:
            return vec.array_r.copy()

    def like(self, entries: np.ndarray) -> Any:
        function = type(self.sample)(self.space, name=self.sample.name())
        with function.dat.vec_wo as vec:
            vec.setArray(entries)
        return function

    def is_like(self, other: Value) -> bool:
        return super().is_like(other) and self.space == getattr(other, "space", None)

    def layout(self) -> Any:
        return self.space.dof_dset.layout_vec

    def fields(self) -> Fields:
        from ...firedrake import decomposition
        from ...petsc.vectors import label_fields

        return label_fields(self.layout(), *decomposition(self.space))


class LabelledValue(Value):
    """A pandas Series or DataFrame."""

    def entries(self) -> np.ndarray:
        return self.sample.to_numpy().ravel()

    def like(self, entries: np.ndarray) -> Any:
        sample, values = self.sample, entries.reshape(self.shape).copy()
        rest = {"name": sample.name} if sample.ndim == 1 else {"columns": sample.columns}
        return type(sample)(values, index=sample.index, **rest)

    def is_like(self, other: Value) -> bool:
        pairs = zip(self.sample.axes, getattr(other.sample, "axes", ()), strict=False)
        return super().is_like(other) and all(set(ours) == set(theirs) for ours, theirs in pairs)

    def aligned(self, other: Value, name: str) -> Value:
        """pandas sorts labels as it pleases, so entries go by label and not by place."""
        if not isinstance(other, LabelledValue) or other.shape != self.shape:
            return other
        value = other.sample
        for axis, (ours, theirs) in enumerate(zip(self.sample.axes, value.axes, strict=True)):
            if not ours.equals(theirs):
                if not (ours.is_unique and theirs.is_unique and ours.isin(theirs).all()):
                    raise SetupError(f"{name} has other labels than x: {list(theirs[:5])}")
                value = value.reindex(ours, axis=axis)
        return LabelledValue(value)


def split(value: Any, name: str, structure: Structure | None = None) -> list[Value]:
    """The parts of a value, which errors call ``name``, by its own structure unless given one."""
    structure = structure or Structure(value, name)
    pairs = zip(structure.parts(value, name), structure.paths(), strict=True)
    return [_wrap(part, name + path) for part, path in pairs]


def is_shared(one: Value, other: Value) -> bool:
    """Whether writing to one changes the other."""
    first, second = one.sample, other.sample
    if isinstance(one, ForeignValue) and not first.flags.writeable:
        return False
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.size > 0 and first.__array_interface__ == second.__array_interface__
    return first is second and (
        isinstance(one, VecValue | LabelledValue) or isinstance(first, list)
    )


def copy(value: Any) -> Any:
    """A copy of an initial guess, with integers as floats."""
    parts = split(value, "x0")
    return Structure(value, "x0").build(part.like(part.entries() * 1.0) for part in parts)


def entries(value: Any) -> np.ndarray:
    """A copy of all this rank's."""
    return np.concatenate([part.entries() for part in split(value, "x")])


def comm_of(value: Any) -> Communicator:
    """The ranks of its widest part, though another part may be faulty on this rank."""
    return max(_comms(value), key=lambda comm: comm.size, default=SERIAL)


def is_petscs(value: Any) -> bool:
    return bool(_comms(value))


def _comms(value: Any) -> list[Communicator]:
    comms = []
    with suppress(SetupError):
        for part in Structure(value, "x").parts(value, "x"):
            with suppress(SetupError):
                comms.append(_wrap(part, "x").comm)
    return [comm for comm in comms if comm is not None]


def _wrap(value: Any, name: str) -> Value:
    petsc, firedrake = sys.modules.get("petsc4py.PETSc"), sys.modules.get("firedrake")
    if petsc and isinstance(value, petsc.Vec):
        return VecValue(value)
    if firedrake and isinstance(value, firedrake.Function | firedrake.Cofunction):
        return FunctionValue(value)
    if (pandas := sys.modules.get("pandas")) and isinstance(
        value, pandas.Series | pandas.DataFrame
    ):
        if value.to_numpy().dtype.kind not in "iufc":
            raise SetupError(
                f"{name} holds entries that are no plain numbers. Use its astype(float)"
            )
        return LabelledValue(value)
    if kind := foreign.kind_of(value):
        return ForeignValue(value, kind, name)
    if isinstance(value, np.ma.MaskedArray):
        raise SetupError(
            f"{name} is a masked array, whose mask would be lost. Use its compressed()"
        )
    # Rows of different lengths raise.
    with suppress(ValueError):
        if isinstance(value, Number | np.ndarray | list) and np.asarray(value).dtype.kind in "iufc":
            return Value(value)
    raise SetupError(f"{name} must be {KINDS}, not this {type(value).__name__}")


def entries_for(part: Value, given: Any, name: str) -> np.ndarray:
    """A value for each entry of ``part``, from one number or from a value of its shape."""
    other, size = part.aligned(_wrap(given, name), name), len(part.entries())
    if not (isinstance(part, VecValue) or isinstance(other, VecValue)):
        with suppress(ValueError):
            return np.broadcast_to(np.asarray(other.sample), part.shape).ravel()
    elif other.description == "a number" or len(other.entries()) == size:
        return np.broadcast_to(other.entries(), size)
    raise SetupError(f"{name} is {other.description}, but x is {part.description}")
