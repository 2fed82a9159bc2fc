"""How the models' meshes are shared out, and the cavity's mesh."""

import numpy as np
from firedrake import DistributedMeshOverlapType, Mesh, MeshGeometry, TensorBoxMesh
from mpi4py import MPI
from petsc4py import PETSc

# Scotch partitions differently from run to run, and a checkpoint needs the same layout again.
REPEATABLE = {"partitioner_type": "simple"}
WALLS, LID = (1, 2, 3, 4, 5), 6


def graded_split_cube(
    n: int, comm: MPI.Comm = MPI.COMM_WORLD, mirrored: bool = False
) -> MeshGeometry:
    """n³ boxes on Chebyshev points, each of six tetrahedra, each split at its barycentre.

    All boxes are cut alike, unless those beyond y = ½ are to be ``mirrored``.
    """
    points = (1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2
    whole = {"partition": False, "overlap_type": (DistributedMeshOverlapType.NONE, 0)}
    boxes = TensorBoxMesh(points, points, points, distribution_parameters=whole, comm=comm)
    coarse = _mirrored(boxes.topology_dm, points) if mirrored else boxes.topology_dm
    split = PETSc.DMPlexTransform().create(comm=coarse.comm)
    split.setType(PETSc.DMPlexTransformType.REFINEALFELD)
    split.setDM(coarse)
    split.setUp()
    plex = split.apply(coarse)
    # Firedrake's marks on the coarse mesh would mislead it on the fine one.
    for label in ("pyop2_core", "pyop2_owned", "pyop2_ghost", "interior_facets", "exterior_facets"):
        plex.removeLabel(label)
    return Mesh(plex, distribution_parameters=REPEATABLE, comm=comm)


def _mirrored(plex: PETSc.DMPlex, points: np.ndarray) -> PETSc.DMPlex:
    """Flip each layer of boxes that lies beyond y = ½. The mesh is still whole on rank 0."""
    coordinates = plex.getCoordinatesLocal().array_r.reshape(-1, 3)
    first = plex.getDepthStratum(0)[0]
    cells = [plex.getTransitiveClosure(cell)[0][-4:] for cell in range(*plex.getHeightStratum(0))]
    places = abs(coordinates[..., None] - points).argmin(axis=-1)
    corners = places[np.array(cells, int).reshape(-1, 4) - first]
    layer = corners[..., 1].min(axis=1, keepdims=True)
    is_beyond = layer >= len(points) // 2
    corners[..., 1] = np.where(is_beyond, 2 * layer + 1 - corners[..., 1], corners[..., 1])
    numbers = np.zeros((len(points),) * 3, PETSc.IntType)
    numbers[tuple(places.T)] = np.arange(len(places))
    flipped = PETSc.DMPlex().createFromCellList(
        3, numbers[tuple(np.moveaxis(corners, -1, 0))], coordinates, comm=plex.comm
    )
    flipped.createLabel("Face Sets")
    first = flipped.getDepthStratum(0)[0]
    for face in range(*flipped.getHeightStratum(1)):
        if flipped.getSupportSize(face) == 1:
            on_face = places[flipped.getTransitiveClosure(face)[0][-3:] - first]
            axis = np.ptp(on_face, axis=0).argmin()
            flipped.setLabelValue("Face Sets", face, 2 * axis + 1 + bool(on_face[0, axis]))
    return flipped
