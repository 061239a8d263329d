"""Every simulation design, by name."""

from waitmark.simulate import tayob_murray
from waitmark.simulate.designs import Design

DESIGNS: dict[str, Design] = {design.name: design for module in (tayob_murray,) for design in module.DESIGNS}
