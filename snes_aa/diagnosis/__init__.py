"""Why a solve has failed. Nothing here runs until one has."""

from .case import Case, Subject, Trace
from .examine import diagnose
from .report import Attempt, Cause, Diagnosis

__all__ = ["Attempt", "Case", "Cause", "Diagnosis", "Subject", "Trace", "diagnose"]
