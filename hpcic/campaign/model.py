"""One model of a campaign: its graphs, its algorithm, and the chains to run."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcic.campaign.geometry import Geometry, geometry
from hpcic.campaign.keys import MAX_STEPS
from hpcic.errors import InputError
from hpcic.graphs.family import Family, Size
from hpcic.graphs.graph import MAX_BONDS

DEFAULTS: dict[str, Any] = {
    "seeds": (1,),
    "bunches": 10,
    "steps": 5000,
    "discard": 1,
    "algorithm": "ic",
}
MIN_TUNING_STEPS = 32  # one for each stage of the tuning


@dataclass(frozen=True)
class Model:
    name: str
    geometry: Geometry
    algorithm: str
    betas: tuple[float, ...]  # fixed ones; none for "ic" and "auto"
    sizes: tuple[Size, ...]
    moved: dict[int, int]  # the sizes asked for that do not exist, and what they became
    seeds: tuple[int, ...]
    bunches: int
    steps: int
    discard: int

    @property
    def tuning_steps(self) -> int:
        return self.discard * self.steps if self.algorithm == "sw" and not self.betas else 0

    @property
    def tasks(self) -> int:
        return len(self.sizes) * len(self.seeds) * max(len(self.betas), 1)

    @property
    def physics(self) -> dict[str, Any]:
        """All that a chain's numbers depend on, besides L and the seed."""
        physics = self.geometry.physics | {"algorithm": self.algorithm}
        if self.tuning_steps:
            return physics | {"beta": "auto", "discard * steps": self.tuning_steps}
        return physics | ({"beta": list(self.betas)} if self.betas else {})


def build_model(own: Mapping[str, Any], shared: Mapping[str, Any], folder: Path) -> Model:
    keys = DEFAULTS | {**shared, **own}
    shape = geometry(keys, folder)
    name = unicodedata.normalize("NFC", keys.get("name", shape.name))
    if not name.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"name: {name!r} is blank or has control characters; use visible ones")
    if "sizes" not in keys:
        raise InputError("sizes: is missing; add a line such as sizes = [16, 32, 64]")
    if keys["algorithm"] == "ic" and "beta" in own:
        raise InputError('beta: is not used by invaded clusters; remove it or set algorithm = "sw"')
    if keys["discard"] >= keys["bunches"]:
        raise InputError(
            f"discard: {keys['discard']} leaves nothing of bunches = {keys['bunches']}; "
            "make discard smaller than bunches"
        )
    if keys["bunches"] * keys["steps"] > MAX_STEPS:
        raise InputError(
            f"steps: times bunches is over the limit of {MAX_STEPS:,} a chain; use more seeds"
        )
    found = {asked: existing_size(shape.family, asked) for asked in keys["sizes"]}
    beta: Any = keys.get("beta", "auto") if keys["algorithm"] == "sw" else "auto"
    model = Model(
        name=name,
        geometry=shape,
        algorithm=keys["algorithm"],
        betas=() if beta == "auto" else tuple(sorted(beta)),
        sizes=tuple(sorted(set(found.values()), key=lambda size: size.L)),
        moved={asked: size.L for asked, size in found.items() if asked != size.L},
        seeds=tuple(sorted(keys["seeds"])),
        bunches=keys["bunches"],
        steps=keys["steps"],
        discard=keys["discard"],
    )
    if model.algorithm == "sw" and not model.betas and model.tuning_steps < MIN_TUNING_STEPS:
        raise InputError(
            'discard: beta = "auto" is found during the discarded bunches; make discard * steps '
            f"at least {MIN_TUNING_STEPS}, and better 2,000"
        )
    return model


def existing_size(family: Family, asked: int) -> Size:
    size = family.nearest(asked)
    if size.bonds > MAX_BONDS:
        raise InputError(
            f"sizes: L = {size.L} has {size.bonds:,} bonds, over the limit of {MAX_BONDS:,}; "
            "choose a smaller size"
        )
    return size
