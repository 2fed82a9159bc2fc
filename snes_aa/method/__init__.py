"""The algorithm, on arrays. It uses NumPy and SciPy, and no PETSc, MPI or files."""
