"""A graph as `graph` and `exact` take it: a name or a file, with further keys."""

from pathlib import Path
from typing import Any

from hpcic.campaign.geometry import SUFFIXES
from hpcic.campaign.keys import OWN, checked
from hpcic.errors import InputError
from hpcic.text import known_keys, located, parse_toml, read_text


def is_campaign(name: str) -> bool:
    """A TOML file that is not a cell."""
    if not Path(name).is_file() or name.lower().endswith((".npz", ".xml")):
        return False
    with located(name):
        keys = {key.lower() for key in parse_toml(read_text(Path(name)))}
    return not keys & {"positions", "periods", "bonds"}


def model_keys(name: str, settings: list[str] | None) -> dict[str, Any]:
    keys: dict[str, Any] = {"graph": name}
    if name.lower().endswith(SUFFIXES):
        is_dual = name.lower().startswith("dual-") and not Path(name).exists()
        keys = {"file": name[5:], "dual": True} if is_dual else {"file": name}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set: {setting!r} will not do; write KEY=VALUE, such as k=2")
        try:
            keys[key] = parse_toml(f"value = {text}")["value"]
        except InputError:
            keys[key] = text  # the shell has taken the quotes
    return checked(known_keys(keys, OWN))
