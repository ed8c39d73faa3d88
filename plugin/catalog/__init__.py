"""What each metric means, and what it is about."""

from plugin.catalog.frames import with_meanings
from plugin.catalog.lookup import Catalog, Known, load, meaning_of
from plugin.catalog.schema import Entry

__all__ = ["Catalog", "Entry", "Known", "load", "meaning_of", "with_meanings"]
