"""Our counts beside those published for SpeedMapping.jl: python -m benchmarks.published

Only the problems of FixedPointTestProblems.jl that need no random data can be compared.
"""

from .maps import published
from .maps.solvers import Referee, ours
from .markdown import heading, line

# Evaluations to reach ‖g(x) − x‖ < 1e-7, from SpeedMapping.jl's benchmarking code at commit
# 0489fe0: FixedPointAcceleration.jl's Anderson, SpeedMapping's, and that with adaptive relaxation.
PROBLEMS = {
    "Hasselblad's Poisson mixture": (published.hasselblad, (), (23, 21, 21)),
    "Higham's correlation matrix": (published.nearest_correlation, (), (24, 21, 25)),
    "power iteration": (published.power_iteration, (), (14, 14, 13)),
    "linear": (published.diagonal_system, (), (77, 77, 72)),
    "Bratu": (published.bratu_jacobi, (), (1425, 865, 256)),
    "electric field, Gauss–Seidel": (published.electric_field, (100, 1), (286, 286, 281)),
    "electric field, SOR": (published.electric_field, (100, 1.94), (376, 376, 373)),
    "electric field, Jacobi": (published.electric_field, (100, 0), (1052, 768, 353)),
}
BUDGET = 2000


def main() -> None:
    theirs = ("FixedPointAcceleration.jl", "SpeedMapping.jl", "the same, adaptive")
    print(heading("problem", "snes-aa", *theirs))
    for name, (build, arguments, counts) in PROBLEMS.items():
        g, start = build(*arguments)  # type: ignore[operator]
        ours(referee := Referee(g, BUDGET, rtol=0, atol=1e-7), start)
        print(line(name, str(referee.solved_in or f"over {BUDGET}"), *map(str, counts)), flush=True)


if __name__ == "__main__":
    main()
