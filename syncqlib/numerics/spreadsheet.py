"""Keeps text in a CSV file from being run as a formula."""

import re

_NUMBER = re.compile(r"[-+](inf|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?%?)")


def as_text(cell: str) -> str:
    """``cell``, behind an apostrophe if a spreadsheet would otherwise evaluate it.

    >>> as_text("=1+1"), as_text("-2.5")
    ("'=1+1", '-2.5')
    """
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
