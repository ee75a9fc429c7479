"""Warn at the user's own line, however deep in jaxpi the cause was found."""

import inspect
import os
import warnings

from jaxpi.exceptions import JaxpiWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str, category: type[JaxpiWarning]) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
