"""The categories of jaxpi's warnings, for `warnings.filterwarnings`."""

__all__ = [
    "CalibrationWarning",
    "CampaignWarning",
    "JaxpiWarning",
    "TableWarning",
    "UnseenCategoryWarning",
]


class JaxpiWarning(UserWarning):
    """Any warning from jaxpi."""


class TableWarning(JaxpiWarning):
    """A row, column or cell was left out, read as other than what it says, or looks mistyped."""


class UnseenCategoryWarning(TableWarning):
    """A candidate has a category that training never saw."""


class CalibrationWarning(JaxpiWarning):
    """The training rows say little about how large the errors are."""


class CampaignWarning(JaxpiWarning):
    """A campaign did as it was told, but that may not be what was meant."""
