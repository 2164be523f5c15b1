"""The manual's pages, taken apart into code blocks, links and headings."""

import functools
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]


@dataclass
class Block:
    section: str  # such as docs/api.md#routes
    language: str
    text: str
    file: str | None  # the name in a "Save this as `name`:" just before it

    def commands(self):
        return self.text.replace("\\\n", " ").splitlines()


@dataclass
class Page:
    anchors: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    code_spans: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)


@functools.cache
def read_page(name):
    page, titles, last, paragraph = Page(), Counter(), None, ""
    for token in MarkdownIt("commonmark").enable("table").parse((ROOT / name).read_text(encoding="utf-8")):
        if token.type == "fence":
            file = re.search(r"\bas\s`([\w.]+)`:$", paragraph)
            page.blocks.append(Block(f"{name}#{page.anchors[-1]}", token.info, token.content, file and file[1]))
            paragraph = ""
        elif token.type == "inline":
            paragraph = token.content
            page.links += [link for part in token.children if (link := part.attrGet("href") or part.attrGet("src"))]
            page.code_spans += [part.content for part in token.children if part.type == "code_inline"]
            if last.type == "heading_open":  # GitHub's rule for anchors
                anchor = re.sub(r"[^\w -]", "", token.content.lower()).replace(" ", "-")
                page.anchors.append(f"{anchor}-{titles[anchor]}" if titles[anchor] else anchor)
                titles[anchor] += 1
        last = token
    return page
