"""Seeded EEG with a known truth, for trying the methods and checking an analysis."""

from ._oddball import Peak, Session, oddball
from ._recipes import flexer, pseudo_erp

__all__ = ["Peak", "Session", "flexer", "oddball", "pseudo_erp"]
