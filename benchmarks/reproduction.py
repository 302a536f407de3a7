"""Rewrite the tables of docs/reproduction.md from real runs.

python benchmarks/reproduction.py
"""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reproduction.md"


def filled(page: str, report: str) -> str:
    """After each `<!-- generated: START -->`, the tables of `report` whose titles start so."""
    tables = re.split(r"^(?=### )", report, flags=re.M)

    def block(match: re.Match[str]) -> str:
        chosen = [table.strip() for table in tables if table.startswith(f"### {match[1]}")]
        return "\n\n".join([f"<!-- generated: {match[1]} -->", *chosen, "<!-- end -->"])

    return re.sub(r"<!-- generated: (.*?) -->.*?<!-- end -->", block, page, flags=re.S)


def main() -> None:
    command = [sys.executable, "-X", "utf8", "-m", "mdpbench", "reproduce", "--format", "markdown"]
    report = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8"), report), encoding="utf-8")


if __name__ == "__main__":
    main()
