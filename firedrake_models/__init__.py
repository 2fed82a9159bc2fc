"""Pollock and Rebholz's three test problems in Firedrake: `plaplace`, `helmholtz` and `cavity`.

Each module has a ``solve`` function. ``python -m firedrake_models --help`` lists the commands.
"""
