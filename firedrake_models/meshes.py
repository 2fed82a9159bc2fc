"""How the models' meshes are shared out, and the cavity's mesh."""

import numpy as np
from firedrake import DistributedMeshOverlapType, Mesh, MeshGeometry, TensorBoxMesh
from mpi4py import MPI
from petsc4py import PETSc

# Scotch partitions differently from run to run, and a checkpoint needs the same layout again.
REPEATABLE = {"partitioner_type": "simple"}
WALLS, LID = (1, 2, 3, 4, 5), 6


def graded_split_cube(n: int, comm: MPI.Comm = MPI.COMM_WORLD) -> MeshGeometry:
    """n³ boxes on Chebyshev points, each of six tetrahedra, each split at its barycentre."""
    points = (1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2
    whole = {"partition": False, "overlap_type": (DistributedMeshOverlapType.NONE, 0)}
    boxes = TensorBoxMesh(points, points, points, distribution_parameters=whole, comm=comm)
    split = PETSc.DMPlexTransform().create(comm=boxes.topology_dm.comm)
    split.setType(PETSc.DMPlexTransformType.REFINEALFELD)
    split.setDM(boxes.topology_dm)
    split.setUp()
    plex = split.apply(boxes.topology_dm)
    # Firedrake's marks on the coarse mesh would mislead it on the fine one.
    for label in ("pyop2_core", "pyop2_owned", "pyop2_ghost", "interior_facets", "exterior_facets"):
        plex.removeLabel(label)
    return Mesh(plex, distribution_parameters=REPEATABLE, comm=comm)
