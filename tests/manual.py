"""The manual's code blocks, for the tests that run them as they are written."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page):
    """The language and the code of each, in order."""
    return re.findall(r"```(\w*)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
