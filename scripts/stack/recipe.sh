# The compiled stack, one function a stage. A change to this file names a new cache folder.
# shellcheck shell=bash

BUILD_PACKAGES=(
  build-essential ca-certificates python3 python3-dev python3-venv gfortran bison flex
  libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev libmumps-ptscotch-dev
  libmumps-dev libscalapack-openmpi-dev libptscotch-dev libmetis-dev libsuitesparse-dev
  libhwloc-dev ninja-build pkg-config zlib1g-dev
)
PETSC_VERSION=3.26.0
FIREDRAKE_VERSION=2026.10.0

make_environment() {
  "$BASE_PYTHON" -m venv --clear "$STACK/venv"
  pip install -U pip setuptools wheel numpy cython patchelf pybind11 pkgconfig \
    mpi4py==4.1.2 petsctools
}

build_petsc() {
  local inc=/usr/include lib
  lib=/usr/lib/$(gcc -print-multiarch)
  # Only the _ptscotch MUMPS has the Scotch ordering. Debian 12's hypre is too old for this PETSc.
  local options=(
    --with-cuda=0 --with-cudac=0 --with-fortran-bindings=0 --with-x=0 "--with-make-np=$(nproc)"
    COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2
    --with-blaslapack-lib=-lopenblas --with-zlib --with-metis
    --with-scalapack-lib=-lscalapack-openmpi
    "--with-hdf5-include=$inc/hdf5/openmpi"
    "--with-hdf5-lib=[$lib/hdf5/openmpi/libhdf5_hl.so,$lib/hdf5/openmpi/libhdf5.so]"
    "--with-ptscotch-include=$inc/scotch"
    "--with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libesmumps.so,libscotch.so,libscotcherr.so]"
    "--with-mumps-include=$inc"
    "--with-mumps-lib=[libdmumps_ptscotch.so,libzmumps_ptscotch.so,libsmumps_ptscotch.so,libcmumps_ptscotch.so,libmumps_common_ptscotch.so,libpord_ptscotch.so]"
    "--with-suitesparse-include=$inc/suitesparse"
    "--with-suitesparse-lib=[libspqr.so,libumfpack.so,libamd.so,libcholmod.so,libklu.so,libsuitesparseconfig.so]"
  )
  # A wheel in pip's cache may have been configured otherwise.
  PETSC_CONFIGURE_OPTIONS="${options[*]}" \
    pip install --no-cache-dir --no-deps --no-build-isolation "petsc==$PETSC_VERSION"
}

# With build isolation, h5py compiles an old mpi4py, on which gcc runs out of memory.
# The light optimisation more than halves the time that Cython's output takes to compile.
build_wheel() {
  PETSC_DIR=$(python -m petsc --prefix) PETSC_ARCH='' CFLAGS='-O1 -g0' CXXFLAGS='-O1 -g0' \
    pip wheel --no-cache-dir --no-deps --no-build-isolation -w "$STACK/wheels" "$@"
}

build_bindings() {
  build_wheel "petsc4py==$PETSC_VERSION" &
  local petsc4py=$!
  CC=mpicc HDF5_MPI=ON build_wheel --no-binary h5py h5py==3.16.0
  wait "$petsc4py"
  pip install --no-deps "$STACK"/wheels/petsc4py-*.whl "$STACK"/wheels/h5py-*.whl
  pip install firedrake-rtree libsupermesh
}

# Two steps, because Firedrake's source-only dependencies do need build isolation.
build_firedrake() {
  build_wheel "firedrake==$FIREDRAKE_VERSION"
  PETSC_DIR=$(python -m petsc --prefix) PETSC_ARCH='' pip install "$STACK"/wheels/firedrake-*.whl
}
