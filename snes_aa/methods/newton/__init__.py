"""The parts of an inexact, lagged Newton method: line searches, reuse and forcing terms."""
