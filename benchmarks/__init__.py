"""Comparisons with other solvers. They run from a checkout, and are not installed."""

import importlib
import sys

# Firedrake starts PETSc, which would take our flags for options and complain that none was used.
_arguments, sys.argv = sys.argv, sys.argv[:1]
importlib.import_module("firedrake")
sys.argv = _arguments
