"""Reads the JSON documents that the layers above keep in the store."""

import logging
from typing import TypeVar

from pydantic import BaseModel, ValidationError

log = logging.getLogger(__name__)

Document = TypeVar("Document", bound=BaseModel)


def parse_or_skip(model: type[Document], text: str | None, what: str) -> Document | None:
    """Returns the document in `text`, or None if there is none or it cannot be read.

    One that cannot be read is logged as `what`, such as "A stored rule", so that the others still load.
    """
    if not text:
        return None
    try:
        return model.model_validate_json(text)
    except ValidationError:
        log.warning("%s is damaged or from a newer Foreshock; skipped.", what)
        return None
