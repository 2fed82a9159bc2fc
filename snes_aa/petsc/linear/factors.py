"""Freeing factors, and clearing a failed factorisation, with the user's settings kept.

After one failure MUMPS never factors again, and block preconditioners keep their failed reason. A
reset mends both, but that of a whole field split or multigrid would lose what was set by hand.
"""

from collections.abc import Iterator, Sequence

from petsc4py import PETSc

from ..compat import capi

FACTORED = ("lu", "cholesky", "ilu", "icc", "qr")
# Those of MUMPS's controls that are the user's, and not set by PETSc to suit the matrix.
ICNTL = (4, 6, 7, 8, 10, 11, 12, 13, 14, 22, 23, 24, 27, 28, 29, 35, 36, 38)
CNTL = (1, 2, 3, 4, 5, 7)
BLOCKS = {"bjacobi": "getBJacobiSubKSP", "asm": "getASMSubKSP"}


def free(pc: PETSc.PC, operators: Sequence[PETSc.Mat] | None = None) -> None:
    """The next solve factors afresh: these ``operators``, of any size, or else its own."""
    if pc.getType() not in FACTORED or not capi.has_operators(pc):
        return
    operators, factors = operators or pc.getOperators(), []
    if pc.getFactorSolverType() == "mumps":
        capi.succeeds(lambda: factors.append(pc.getFactorMatrix()))
    integers = {n: old.getMumpsIcntl(n) for old in factors for n in ICNTL}
    reals = {n: old.getMumpsCntl(n) for old in factors for n in CNTL}
    factors.clear()
    pc.reset()
    pc.setOperators(*operators)
    if integers:
        pc.setFactorSetUpSolverType()
        for n, value in integers.items():
            pc.getFactorMatrix().setMumpsIcntl(n, value)
        for n, value in reals.items():
            pc.getFactorMatrix().setMumpsCntl(n, value)


def clear_failure(pc: PETSc.PC) -> None:
    if pc.getType() in ("redundant", "telescope") or (pc.getType() in BLOCKS and capi.IS_OLD):
        operators = pc.getOperators()
        pc.reset()
        pc.setOperators(*operators)
    else:
        inner: list[PETSc.PC] = []
        capi.succeeds(lambda: inner.extend(_inside(pc)))
        for each in inner:
            clear_failure(each)
        free(pc)
    capi.call("PCSetFailedReason", pc, 0)


def _inside(pc: PETSc.PC) -> Iterator[PETSc.PC]:
    kind = pc.getType()
    if getter := (BLOCKS | {"fieldsplit": "getFieldSplitSubKSP"}).get(kind):
        yield from (ksp.getPC() for ksp in getattr(pc, getter)())
    elif kind in ("mg", "gamg"):
        yield from (pc.getMGSmoother(level).getPC() for level in range(pc.getMGLevels()))
    elif kind == "ksp":
        yield pc.getKSP().getPC()
    elif kind == "python" and isinstance(
        own := getattr(pc.getPythonContext(), "pc", None), PETSc.PC
    ):
        # Firedrake's preconditioners keep theirs there.
        yield own
