"""Checkpoints and logs: their formats and safe writing, with no knowledge of the solver."""
