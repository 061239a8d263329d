"""Every simulation design, by name."""

from waitmark.simulate import (
    accuracy,
    benefit,
    curve_bootstrap,
    gong_schaubel,
    hazards,
    hsu,
    late_entry,
    long_waits,
    missing,
    model_checks,
    offered,
    pairs,
    pan_schaubel,
    realistic,
    sensitivity,
    tayob_murray,
    xiang,
    xiang_quality,
)
from waitmark.simulate.designs import Design

_OF_PAPERS = (tayob_murray, xiang, xiang_quality, hsu, gong_schaubel, pan_schaubel)
_OUR_OWN = (realistic, missing, accuracy, pairs, sensitivity, hazards, model_checks, long_waits, late_entry)
_APPLIED = (benefit, curve_bootstrap, offered)

DESIGNS: dict[str, Design] = {
    design.name: design for module in _OF_PAPERS + _OUR_OWN + _APPLIED for design in module.DESIGNS
}
