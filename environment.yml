# The official DOLFINx. scripts/setup uses this file; by hand, create the environment and run "pip install ." in it.
name: rbl-fenicsx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - openmpi
  - c-compiler  # DOLFINx compiles its forms
  - h5py  # on DOLFINx's own HDF5
  - numba
  - scipy
  - pip
