"""The calculator's script. It is the same for every score, so a content security policy can allow it and no other."""

import base64
import hashlib
from pathlib import Path

SCRIPT = Path(__file__).with_name("calculator.js").read_text(encoding="utf-8")
SCRIPT_POLICY = f"script-src 'sha256-{base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()}'"
