"""Passes over the data. A `Scanner` takes a `Job` and returns its result, wherever that ran."""

from .job import Fold, Job, Reduction, Relay, Stream
from .scanner import Scanner

__all__ = ["Fold", "Job", "Reduction", "Relay", "Scanner", "Stream"]
