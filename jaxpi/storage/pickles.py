"""Pickle estimators and campaigns as the versioned format, so that no module's place matters."""

from typing import Any

import jaxpi
from jaxpi.base.contents import Contents
from jaxpi.model.estimator import ForestRegressor, state_of
from jaxpi.search.campaign import Campaign, added_attributes, campaign_state
from jaxpi.storage import old_pickles
from jaxpi.storage.archive import require_known_version, stamped
from jaxpi.storage.campaigns import describe_campaign, restore_campaign
from jaxpi.storage.models import describe_fitted, restore_fitted

Attributes = dict[str, Any]
"""An object's `__dict__`."""


def reduce_estimator(model: ForestRegressor) -> tuple[object, ...]:
    attributes = dict(vars(model))
    if attributes.pop("_state", None) is not None:
        attributes["_saved"] = vars(stamped("model", describe_fitted(state_of(model))))
    return *_constructor(model, ForestRegressor), attributes


def reduce_campaign(campaign: Campaign) -> tuple[object, ...]:
    attributes = added_attributes(campaign)
    attributes["_saved"] = vars(stamped("campaign", describe_campaign(campaign_state(campaign))))
    return *_constructor(campaign, Campaign), attributes


def estimator_attributes(pickled: Attributes) -> Attributes:
    # A parameter that is newer than the pickle takes its default.
    attributes = vars(ForestRegressor()) | pickled
    if "_saved" in attributes:
        attributes["_state"] = restore_fitted(_contents(attributes.pop("_saved")))
    elif "_state" in attributes:
        attributes["_state"] = old_pickles.upgrade_fitted(attributes["_state"])
    return attributes


def campaign_attributes(pickled: Attributes) -> Attributes:
    attributes = dict(pickled)
    saved = attributes.pop("_saved", None)
    contents = old_pickles.take_campaign(attributes) if saved is None else _contents(saved)
    return attributes | {"_state": restore_campaign(contents)}


def _constructor(item: object, public: type) -> tuple[object, tuple[object, ...]]:
    if type(item) is public:
        return vars(jaxpi)["_blank"], (public.__name__,)
    return vars(jaxpi)["_blank"], (type(item),)


def _contents(saved: Attributes) -> Contents:
    contents = Contents(**saved)
    require_known_version(contents, "This pickle")
    return contents
