"""Optional work does no harm, and PETSc's own settings hold."""

import ctypes
import warnings

import numpy as np
import pytest
from helpers import (
    AUTO,
    ROOT,
    WORLD,
    Problem,
    Reason,
    hopeless,
    matrix,
    raises,
    run,
    vector,
    warns_once,
)
from maps import diffusion
from petsc4py import PETSc

import snes_aa

F, PICARD, NEWTON, SOLUTION = diffusion()
ZERO = np.zeros(12)
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
LAPLACIAN = (2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)) * 169
parallel = pytest.mark.parallel


def strut(**options):
    """Newton's root is the straight one, which is unstable."""
    return Problem(
        None,
        ZERO,
        F=lambda u: LAPLACIAN @ u - 20 * np.sin(u) - 0.1,
        operator=lambda u: LAPLACIAN - 20 * np.diag(np.cos(u)),
        **DIRECT | options,
    )


@parallel
@pytest.mark.parametrize("options", [{}, AUTO, {"target": "stable"}], ids=str)
def test_an_abort_at_any_call_of_f_comes_through(options):
    calls = len(Problem(None, ZERO, F=F, operator=NEWTON, **options).solve().visited)

    def aborting(u):
        if len(problem.visited) == fatal:
            raise KeyError("mine")
        return F(u)

    for fatal in range(1, calls + 1):  # noqa: B007
        problem = Problem(None, ZERO, F=aborting, operator=NEWTON, **options)
        with raises(KeyError, "mine"):
            problem.solve()


@parallel
def test_a_monitors_abort_stands_though_a_root_has_been_found():
    problem = strut(target="stable", diagnose="off")

    def monitor(snes, *_):
        if "pseudo-time" in problem.column("phase"):
            snes.setConvergedReason(Reason.DIVERGED_INNER)

    problem.snes.setMonitor(monitor)
    assert problem.solve().reason == Reason.DIVERGED_INNER


@parallel
def test_a_stable_target_does_without_the_check_if_told_to():
    problem = strut(target="stable", check_stability="never").solve()
    assert problem.reason > 0 and problem.context.stability.verdict == "not checked"


@parallel
@pytest.mark.parametrize("ranks", ["all", "the last"])
def test_a_check_at_which_f_raises_leaves_the_success_and_x(ranks):
    def function(_, x, f):
        given(_, x, f)
        is_off_path = problem.reason > 0 and not np.array_equal(problem.visited[-1], root)
        if is_off_path and (ranks == "all" or WORLD.rank == WORLD.size - 1):
            raise KeyError("unphysical")

    problem = Problem(None, ZERO, F=F, operator=NEWTON, check_stability="always")
    root, (vec, (given, *_)) = problem.solve().solution, problem.snes.getFunction()
    problem.snes.setFunction(function, vec)
    snes_aa.check_stability(problem.snes)
    np.testing.assert_array_equal(problem.solution, root)


@parallel
@pytest.mark.parametrize("ranks", ["all", "the last"])
def test_newtons_finish_heeds_declared_domain_errors(ranks):
    def function(_, x, f):
        given(_, x, f)
        if "newton" in problem.column("phase") and len(raised) < 2:
            raised.append(1)
            if ranks == "all" or WORLD.rank == WORLD.size - 1:
                raise ValueError

    problem, raised = (
        Problem(None, ZERO, F=F, operator=PICARD, newton_tol=1, domain_errors="ValueError"),
        [],
    )
    vec, (given, *_) = problem.snes.getFunction()
    problem.snes.setFunction(function, vec)
    assert problem.solve().reason > 0 and raised
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-6)


def test_a_prefix_that_only_looks_like_an_inner_solvers_keeps_the_diagnosis():
    problem = hopeless()
    problem.snes.setOptionsPrefix(prefix := "pub_sub_")
    problem.prefix = prefix
    assert problem.set(snes_max_it=40).solve().context.diagnosis


@pytest.mark.parametrize("mass", [vector, lambda ones: matrix(np.diag(ones))], ids=["Vec", "Mat"])
@pytest.mark.parametrize("kind", ["nest", "lrc", "shell"])
def test_the_march_shifts_any_matrix(kind, mass):
    problem, inner = (
        strut(target="stable", ksp_type="bicg", pc_type="none", ksp_rtol=1e-12),
        matrix(LAPLACIAN),
    )
    if kind == "nest":
        operator = PETSc.Mat().createNest([[inner]])
    elif kind == "lrc":
        operator = PETSc.Mat().createLRC(
            inner, PETSc.Mat().createDense((12, 1), array=np.zeros((12, 1))), None, None
        )
    else:
        context = type(
            "Shell",
            (),
            {name: lambda _, __, x, y: inner.mult(x, y) for name in ("mult", "multTranspose")},
        )
        operator = PETSc.Mat().createPython(inner.getSizes(), context()).setUp()
    snes_aa.configure(problem.snes, mass=mass(np.ones(12)))
    given = problem.snes.getJacobian()[2][0]
    problem.snes.setJacobian(
        lambda snes, x, J, P: (given(snes, x, inner, inner), J.assemble()), operator
    )
    assert problem.solve().reason > 0 and problem.solution.real.max() > 2


def test_a_shift_leaves_the_users_options_on_the_matrix():
    problem = strut(target="stable")
    snes_aa.configure(problem.snes, mass=vector(np.ones(12)))
    sparse = PETSc.Mat().createAIJ((12, 12), nnz=12)
    for row, column in zip(*LAPLACIAN.nonzero(), strict=True):
        sparse[row, column] = 1
    sparse.assemble()
    sparse.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
    problem.snes.setJacobian(problem.snes.getJacobian()[2][0], sparse)
    assert problem.solve().solution.real.max() > 2 and sparse.getInfo()["nz_used"] == 34


@pytest.mark.parametrize("options", [{}, AUTO, {"target": "stable"}, {"preset": "plain"}], ids=str)
def test_numpys_traps_and_warnings_are_only_the_users(options):
    modes = []
    problem = Problem(
        None,
        ZERO,
        F=F,
        operator=lambda u: modes.append(np.geterr()["under"]) or NEWTON(u),
        **options,
    )
    with np.errstate(all="raise"), warnings.catch_warnings():
        warnings.simplefilter("error")
        assert problem.solve().reason > 0 and problem.solve(SOLUTION / 2).reason > 0
    assert modes[0] == "raise"


def test_the_processors_traps_are_only_the_users():
    script = """if True:
        import sys, petsc4py
        petsc4py.init(["program", "-fp_trap"])
        from helpers import *
        from maps import diffusion
        F, picard, newton, _ = diffusion()
        for operator, options in (picard, {}), (newton, {}), (newton, {"target": "stable"}):
            assert Problem(None, np.zeros(12), F=F, operator=operator, **options).solve().reason > 0
        assert snes_aa.fixed_point(np.cos, 1.0).converged
        print("all solved", flush=True)
        Problem(None, [1.0], F=lambda x: x * (float(x[0].real) * 1e308 * 10)).solve()"""
    output = run("python", "-c", script, cwd=ROOT / "tests", expect=None)
    assert "all solved" in output and "floating point" in output.lower()


def test_options_in_a_private_database_count():
    library, options = ctypes.CDLL(PETSc.__file__), ctypes.c_void_p()
    snes, x = PETSc.SNES().create(), vector(np.zeros(3))
    library.PetscOptionsCreate(ctypes.byref(options))
    library.PetscOptionsInsertString(options, b"-snes_type aa -snes_aa_depth 3 -snes_max_it 50")
    library.PetscObjectSetOptions(ctypes.c_void_p(snes.handle), options)
    snes.setFunction(lambda _, x, f: f.setArray(x.array_r - np.cos(x.array_r)), x.duplicate())
    snes.setFromOptions()
    snes.solve(None, x)
    assert (snes.getPythonContext().settings.depth, snes.max_it) == (3, 50)


@pytest.mark.parametrize(
    ("viewer", "is_shown"), [("", True), ("::failed", False), (":FILE", False)]
)
def test_our_message_follows_the_viewer_of_the_reason(viewer, is_shown, tmp_path, capfd):
    reason = viewer.replace("FILE", str(tmp_path / "reason")) or None
    problem = Problem(np.cos, [0.7390851332151], snes_converged_reason=reason).solve()
    assert (problem.context.message in capfd.readouterr().out) == is_shown


@parallel
@pytest.mark.parametrize("options", [{}, AUTO], ids=["alone", "auto"])
def test_an_atol_that_lets_a_wrong_guess_pass_gets_a_warning(options):
    def tiny(start):
        return Problem(
            None,
            start,
            F=lambda u: 1e-12 * F(u),
            operator=lambda u: 1e-12 * NEWTON(u),
            snes_atol=1e-9,
            **options,
        )

    assert tiny(SOLUTION * (1 + 1e-6)).solve().reason == Reason.CONVERGED_FNORM_ABS
    with warns_once("is below atol"):
        assert tiny(SOLUTION / 2).solve().reason == Reason.CONVERGED_FNORM_ABS


@parallel
def test_trace_species_are_right_too():
    """Water, with a weak acid. All are in one field."""

    def balance(x):
        proton, hydroxide, acid, base = x
        return np.array(
            [
                proton - hydroxide - base + 0.05,
                proton * hydroxide - 1e-14,
                acid + base - 0.1,
                proton * base - 1e-5 * acid,
            ]
        )

    def slope(x):
        proton, hydroxide, _, base = x
        return np.array(
            [[1, -1, 0, -1], [hydroxide, proton, 0, 0], [0, 0, 1, 1], [base, 0, -1e-5, proton]]
        )

    problem = Problem(
        None, [1e-3, 1e-7, 0.1, 0.01], F=balance, operator=slope, check_stability="never", **DIRECT
    )
    x = problem.solve().solution
    np.testing.assert_allclose([x[0] * x[1], x[0] * x[3] / x[2]], [1e-14, 1e-5], rtol=1e-3)


@parallel
@pytest.mark.parametrize(("coupling", "verdict"), [(2.0, "unstable"), (3.0, "not checked")])
def test_equations_in_any_order_get_no_warning_of_instability(coupling, verdict):
    """Both roots are saddles, but only the symmetric system has an energy to say so."""
    A = np.array([[1, 2], [coupling, 1]])
    problem = Problem(
        None,
        [1.1, 0.9],
        F=lambda x: A @ (x - 1) + (x - 1) ** 3,
        operator=lambda x: A + np.diag(3 * (x - 1) ** 2),
        **AUTO | DIRECT,
    )
    with warnings.catch_warnings(action="ignore"):
        assert problem.solve().context.stability.verdict == verdict
