"""The manual's fenced blocks, and which of them a test has claimed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pytest

from support import REPO

FENCE = re.compile(r"(\s*)(`{3,}|~{3,})\s*([^`]*)")


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    name: str
    """Such as `docs/python.md#Errors python`, with ` 2` for the second under one heading."""
    text: str

    def having(self, values: Mapping[str, str]) -> str:
        """Its text, with real values in place of sample ones, which must all be there."""
        text = self.text
        for sample, real in values.items():
            assert sample in text, f"{self.page}:{self.line} no longer has {sample!r}"
            text = text.replace(sample, real)
        return text


def blocks_in(page: str, markdown: str) -> Iterator[Block]:
    heading, seen = "", Counter[str]()
    lines = enumerate(markdown.splitlines(), 1)
    for number, line in lines:
        if line.startswith("#"):
            heading = line.lstrip("# ").replace("`", "")
        elif opening := FENCE.fullmatch(line):
            indent, fence, language = opening.groups()
            text = ""
            for _, inner in lines:
                if inner.strip().startswith(fence):
                    break
                text += f"{inner.removeprefix(indent)}\n"
            else:
                raise AssertionError(f"{page}:{number}: the block is never closed")
            name = f"{page}#{heading} {language}"
            seen[name] += 1
            name += f" {seen[name]}" if seen[name] > 1 else ""
            yield Block(page, number, language, name, text)


PAGES = [
    *("README.md", "CONTRIBUTING.md", "client/python/README.md"),
    *sorted(path.relative_to(REPO).as_posix() for path in (REPO / "docs").rglob("*.md")),
]
BLOCKS = {
    block.name: block
    for page in PAGES
    for block in blocks_in(page, (REPO / page).read_text(encoding="utf-8"))
}
CLAIMED: set[str] = set()


def covers(*names: str) -> pytest.MarkDecorator:
    """Runs a test once for each block named, which it gets as the fixture `block`."""
    CLAIMED.update(names)
    return pytest.mark.parametrize("block", names, indirect=True)


def in_language(language: str) -> list[str]:
    names = [name for name, block in BLOCKS.items() if block.language == language]
    assert names, f"no {language} block was found, so the search is broken"
    return names
