"""Every organ, by name. The first is the default wherever one must be chosen."""

from waitmark.organs.heart import HEART
from waitmark.organs.kidney import KIDNEY
from waitmark.organs.liver import LIVER
from waitmark.organs.lung import LUNG

ORGANS = {organ.name: organ for organ in (LUNG, LIVER, KIDNEY, HEART)}
DEFAULT_ORGAN = next(iter(ORGANS))
