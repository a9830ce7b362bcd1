"""Passes over the data. A method hands a `Job` to a `Scanner`, and never learns where it ran."""

from .job import Job
from .scanner import Scanner

__all__ = ["Job", "Scanner"]
