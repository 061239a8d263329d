"""Every simulation design, by name."""

from waitmark.simulate import gong_schaubel, hsu, pan_schaubel, tayob_murray, xiang_quality
from waitmark.simulate.designs import Design

DESIGNS: dict[str, Design] = {
    design.name: design
    for module in (tayob_murray, gong_schaubel, pan_schaubel, hsu, xiang_quality)
    for design in module.DESIGNS
}
