"""The first release's name for the SNES type's module."""

from .api.snes import AndersonSNES, configure, create

__all__ = ["AndersonSNES", "configure", "create"]
