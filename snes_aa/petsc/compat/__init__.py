"""What petsc4py lacks, or offers only in some versions."""
