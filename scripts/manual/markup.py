"""The few conventions by which plain Markdown pages say more than they show."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
CONTENTS = DOCS / "gallery" / "README.md"

LINK = re.compile(r"(?<!!)\[([^\[\]]+)\]\(([^)#]+\.md)\)")
PICTURE = re.compile(r"^!\[[^\]]*\]\(([^)]+)\)$", re.M)
# A link to an example on a line of its own stands for the file's text.
EXAMPLE = re.compile(r"^\[examples/[^\]]+\]\(([^)]+)\)$", re.M)
# An item that links a name to its source stands for its docstring, and for those of the members that it lists.
NAME = re.compile(r"^- \[`(\w+)`\]\(([^)]+\.py)\)(.*)$", re.M)
CODE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
LANGUAGES = {".py": "python", ".toml": "toml", ".sbatch": "bash"}


def gallery() -> list[Path]:
    return [CONTENTS.with_name(name) for _, name in LINK.findall(CONTENTS.read_text("utf-8"))]


def public_names() -> dict[str, tuple[Path, list[str]]]:
    """Return each name's source, and its public members."""
    items = NAME.findall((DOCS / "python-api.md").read_text("utf-8"))
    return {name: ((DOCS / path).resolve(), re.findall(r"`(\w+)`", rest)) for name, path, rest in items}


def with_examples(page: Path) -> str:
    def expanded(link: re.Match[str]) -> str:
        path = page.parent / link[1]
        return f"{link[0]}\n\n```{LANGUAGES[path.suffix]}\n{path.read_text('utf-8')}```"

    return EXAMPLE.sub(expanded, page.read_text("utf-8"))
