"""Every benchmark. Each is a module with a function `measure(run)`, and has a line here."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from pipelines.benchmarks.harness import ROOT


class Benchmark(NamedTuple):
    name: str
    sets: tuple[str, ...]  # without which it cannot start
    watched_by: tuple[str, ...]  # the groups of `make check` whose changes move its figures
    timed: bool = False  # it needs a quiet machine
    peer: str = ""

    @property
    def module(self) -> str:
        folder = "pipelines" if self.name.startswith("papers.") else "pipelines.benchmarks"
        return f"{folder}.{self.name}"


_PAIRS, _VIEWS = ("pairs",), ("pairs", "views")
_CHARACTERS, _NETWORKS = ("characters",), ("networks",)
_LANDMARKED = ("fire", "multimodal", "widefield")

BENCHMARKS = (
    Benchmark("retina.accuracy", (), _PAIRS, peer="retina"),
    Benchmark("retina.masks", ("chase",), ("masks",)),
    Benchmark("retina.screening", ("screening",), ("pairs", "groups")),
    Benchmark("retina.strangers", (), ("strangers",)),
    Benchmark("retina.views", _LANDMARKED, _VIEWS),
    Benchmark("retina.stress", ("fire",), _VIEWS),
    Benchmark("retina.scans", ("fire",), _VIEWS),
    Benchmark("retina.marks", ("fire", "ridb"), ("views", "strangers")),
    Benchmark("retina.uncertainty", ("fire", "multimodal"), _PAIRS),
    Benchmark("retina.change", ("fire",), ("change",)),
    Benchmark("retina.series", ("fire", "videos"), ("groups", "videos")),
    Benchmark("retina.montages", ("widefield",), ("groups",)),
    Benchmark("retina.exports", ("fire",), ("views",)),
    Benchmark("retina.stacks", ("fire",), ("videos",), timed=True),
    Benchmark("retina.following", ("fire", "videos"), ("videos",), timed=True, peer="stackreg"),
    Benchmark("retina.grouping", (*_LANDMARKED, "ridb", "chase"), ("groups",), timed=True),
    Benchmark("retina.speed", ("fire", "ridb"), ("pairs", "strangers"), timed=True, peer="retina"),
    Benchmark("retina.batches", ("fire",), _PAIRS, timed=True),
    Benchmark("retina.study", ("fire",), ("pairs", "groups"), timed=True),
    Benchmark("commands", ("fire",), ("pairs", "characters"), timed=True, peer="retina"),
    Benchmark("characters.accuracy", (), _CHARACTERS),
    Benchmark("characters.growth", (), _CHARACTERS, timed=True, peer="cnn"),
    Benchmark(
        "characters.experiments",
        ("kuzushiji", "mnist", "arabic", "oracle", "papyri"),
        _CHARACTERS,
        timed=True,
    ),
    Benchmark("characters.sheets", ("sudoku", "kannada"), ("sheets",), timed=True),
    Benchmark("characters.scale", ("kuzushiji",), _CHARACTERS, timed=True),
    Benchmark("characters.speed", ("chinese-numerals",), _CHARACTERS, timed=True),
    Benchmark("solvers.connectomes", ("connectomes",), _NETWORKS),
    Benchmark("solvers.auto", ("cmu", "celegans", "yeast"), _NETWORKS, timed=True),
    Benchmark("solvers.strays", (), _NETWORKS),
    Benchmark("solvers.doubts", ("cmu", "celegans", "yeast", "connectomes"), _NETWORKS),
    Benchmark("solvers.speed", ("cmu",), _NETWORKS, timed=True, peer="rrwm"),
    Benchmark("solvers.networks", ("yeast", "facebook"), _NETWORKS, timed=True),
    Benchmark("papers.path_vessels", _LANDMARKED, _VIEWS),
    Benchmark("papers.path_characters", (), _CHARACTERS),
    Benchmark("papers.path_table_1", ("qaplib",), _NETWORKS),
    Benchmark("papers.path_random_graphs", (), _NETWORKS),
    Benchmark("papers.faq_qaplib", ("qaplib",), _NETWORKS, timed=True),
    Benchmark("papers.faq_networks", ("celegans", "yeast"), _NETWORKS, timed=True),
    Benchmark("papers.ga", (), _NETWORKS),
    Benchmark("papers.lisa", ("yeast", "facebook"), _NETWORKS, timed=True),
)


def selected(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """All of `names`, or those wanted. "retina" stands for every name that starts "retina."."""
    named = {word: [n for n in names if f"{n}.".startswith(f"{word}.")] for word in wanted}
    if unknown := [word for word, found in named.items() if not found]:
        raise SystemExit(f"there is no {', '.join(unknown)}; the names are {', '.join(names)}")
    return list(dict.fromkeys(n for found in named.values() for n in found) if wanted else names)


def digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def code_digest() -> str:
    """Changes with any source of the product or of its measurement."""
    return digest(
        sorted(p for top in ("vision_gm", "pipelines") for p in ROOT.glob(f"{top}/**/*.py"))
    )
