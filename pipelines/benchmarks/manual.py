"""Write the recorded figures into the README and the manual.

A figure in a sentence is a link to its file, and the link's title is its name there:

    [0.947](../figures/retina.accuracy.json "fire")

A table stands between two comments, of which the first names the benchmark and the table:

    <!-- table retina.accuracy auc -->
    <!-- end -->
"""

import json
import re
from pathlib import Path

from pipelines.benchmarks.harness import ROOT, markdown

FIGURES = ROOT / "docs" / "figures"
PAGES = (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
FIGURE = re.compile(r'\[[^\[\]]*\](\((?:docs/|\.\./)figures/([\w.]+)\.json "([^"]+)"\))')
TABLE = re.compile(r"^<!-- table (\S+) (\S+) -->\n.*?<!-- end -->", re.M | re.S)


def recorded(benchmark: str, folder: Path = FIGURES) -> dict:
    return json.loads((folder / f"{benchmark}.json").read_text("utf-8"))


def filled(page: str, folder: Path = FIGURES) -> str:
    """The page, with each figure and table as its file has it."""

    def figure(found: re.Match) -> str:
        link, benchmark, name = found.groups()
        return f"[{recorded(benchmark, folder)['figures'][name]}]{link}"

    def table(found: re.Match) -> str:
        benchmark, name = found.groups()
        record = recorded(benchmark, folder)
        source = f"From [{benchmark}](../figures/{benchmark}.json), on {record['machine']}."
        parts = f"<!-- table {benchmark} {name} -->", markdown(record["tables"][name]), source
        return "\n\n".join(parts) + "\n<!-- end -->"

    return FIGURE.sub(figure, TABLE.sub(table, page))


def update() -> None:
    for path in PAGES:
        try:
            text = filled(old := path.read_text("utf-8"))
        except (FileNotFoundError, KeyError) as error:
            print(f"{path.relative_to(ROOT)} quotes what has not been recorded: {error}")
            continue
        if text != old:
            path.write_text(text, "utf-8")
            print(f"updated {path.relative_to(ROOT)}")


if __name__ == "__main__":
    update()
