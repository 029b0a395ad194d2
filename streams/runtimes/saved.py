"""Opens a site's saved model, for the commands that ask it a question."""

import logging
from pathlib import Path
from typing import Any

from operators.base import Operator
from operators.batch import State, part
from streams.config import Config
from streams.core.checkpoint import files
from streams.core.sites.site import Site, site_key
from streams.errors import UserError

log = logging.getLogger(__name__)


def saved_operator(site: Site, config: Config, folder: Path | None) -> Operator[Any]:
    """Load a new `site` from a replay's folder, or else from Kafka. Raises UserError if it has no model there."""
    name = site.config.name
    if state := _from_folder(folder, name) if folder else _from_kafka(config, name):
        site.load(state)
    if not site.model.updates:
        raise UserError(f"{folder or 'Kafka'} has no model of {name} yet: no slot of it has closed")
    if not site.model.operator.ready:
        log.warning("%s is still warming up, so these predictions are rough", name)
    return site.model.operator


def _from_folder(folder: Path, name: str) -> State:
    state = files.load(folder) or files.load(folder / "state")
    if state is None:
        raise UserError(f"{folder} holds no saved state; give the state folder of a replay")
    return part(site_key(name), state)


def _from_kafka(config: Config, name: str) -> State:
    from streams.runtimes.worker.state import site_state

    return site_state(config, name)
