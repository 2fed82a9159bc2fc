"""One SNES solve: its map, its norms, and all that PETSc expects to be told."""
