"""python -m rpgrappa_hw.export PAGE.md: bring the page's generated tables up to date."""

import sys
from pathlib import Path

from ..config import PRESETS
from ..verilog import core_verilog
from .tables import refreshed

if len(sys.argv) != 2:
    sys.exit(__doc__)
page = Path(sys.argv[1])
text = refreshed(page.read_text(encoding="utf-8"), core_verilog(PRESETS["tiny"]))
page.write_text(text, encoding="utf-8")
