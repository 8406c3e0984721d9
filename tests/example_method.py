"""The method that the architecture page walks through, taken from that page."""

import re
import sys
from pathlib import Path
from types import ModuleType


def example_method():
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8")
    (source,) = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    module = sys.modules["snr_method"] = ModuleType("snr_method")
    exec(source, vars(module))
    return module.SNR_METHOD
