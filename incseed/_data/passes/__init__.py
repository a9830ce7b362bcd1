"""Passes over the data. A `Scanner` takes a `Job` and returns its result, wherever that ran."""

from .digest import DIGEST_VERSION
from .job import Fold, Job, Reduction, Relay, Stream
from .scanner import Scanner

__all__ = ["DIGEST_VERSION", "Fold", "Job", "Reduction", "Relay", "Scanner", "Stream"]
