"""The figures in docs/limits.md, each of which links to a source file and names a constant."""

import re
from dataclasses import dataclass
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "limits.md"
UNITS = {"": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "million": 10**6, "s": 1, "minutes": 60}


@dataclass
class Figure:
    value: int
    source: Path
    constant: str


def value_of(text):
    number, _, unit = text.replace(",", "").partition(" ")
    base, _, power = number.partition("^")
    return int(float(base)) ** int(power or 1) * UNITS[unit]


FIGURES = [
    Figure(value_of(text), PAGE.parent / path, constant)
    for text, path, constant in re.findall(r'\[([^]]+)\]\((\S+) "(\w+)"\)', PAGE.read_text())
]


def limit(constant, in_path=""):
    """`in_path` tells constants of one name apart."""
    (value,) = {f.value for f in FIGURES if f.constant == constant and in_path in str(f.source)}
    return value
