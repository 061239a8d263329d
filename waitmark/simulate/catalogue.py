"""Every simulation design, by name."""

from waitmark.simulate import (
    accuracy,
    gong_schaubel,
    hsu,
    missing,
    pan_schaubel,
    realistic,
    tayob_murray,
    xiang,
    xiang_quality,
)
from waitmark.simulate.designs import Design

DESIGNS: dict[str, Design] = {
    design.name: design
    for module in (tayob_murray, xiang, xiang_quality, hsu, gong_schaubel, pan_schaubel, realistic, missing, accuracy)
    for design in module.DESIGNS
}
