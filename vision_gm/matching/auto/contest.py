"""The entrants run, their answers are polished and bred, and the best is kept or doubted."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from vision_gm.matching.auto.entrants import ADVICE, Entrant, entrants
from vision_gm.matching.auto.measure import Measure
from vision_gm.matching.auto.polish import Answer, Polisher, distinct
from vision_gm.matching.auto.scales import density, is_part, tamed
from vision_gm.matching.auto.settings import AUTO
from vision_gm.matching.core.ties import Ties
from vision_gm.matching.runs import Matching, Request, no_worse
from vision_gm.matching.seeds import pin_seeds
from vision_gm.matching.units import in_moderate_units
from vision_gm.threads import as_jobs, single_threaded, threaded_map

_RIVAL = (
    "the answer is doubtful: a nearly as good one disagrees on {share:.0%} of the nodes, as a "
    "mirror image does" + ADVICE
)
_SYMMETRIC = (
    "the answer is doubtful: none fits better, but {share:.0%} of the nodes look just like others, "
    "so other answers may fit as well" + ADVICE
)
_LITTER = 4  # children that are bred side by side, however many cores there are


def solve_auto(request: Request, *, free: bool) -> Matching:
    """If `free`, the caller has left the compatibility open."""
    as_given = request.size <= AUTO.exact_nodes or request.compatibility.kind != "product"
    tame = request if as_given else replace(request, objective=tamed(request.objective))
    chosen = entrants(tame, free=free)
    if len(chosen) == 1 and (as_given or request.size > AUTO.contest_nodes):
        found = chosen[0](request.rng)
        assert found is not None  # Only an entrant that has others beside it may give up.
    else:
        with single_threaded():
            found = _contest(tame, chosen)
    value = request.objective(found.assignment)
    found = replace(found, objective=value, path=found.path if value == found.objective else None)
    return no_worse(found, request.start, request)


def _contest(request: Request, chosen: list[Entrant]) -> Matching:
    measure = Measure(request.objective, request.problem.directed)
    polisher = Polisher(request, measure)
    threads = as_jobs(-1) if request.size > AUTO.threaded_nodes else 1
    answers = []
    for answer in filter(None, _entered(chosen, polisher, request.rng, threads)):
        if measure.is_perfect(answer.assignment):
            return answer.as_matching(_symmetry_note(request))
        answers.append(answer)
    may_breed = request.objective.cost is None and request.size <= AUTO.contest_nodes
    if may_breed and not is_part(request.objective):
        answers = _bred(answers, polisher, request.rng, threads)
    return _decided(distinct(answers), measure)


def _entered(
    chosen: list[Entrant], polisher: Polisher, rng: np.random.Generator, threads: int
) -> Iterator[Answer | None]:
    """Each one's answer. The first may be perfect, so it runs alone unless others take as long."""
    entries = list(zip(chosen, rng.spawn(len(chosen)), strict=True))
    if not AUTO.small_nodes < polisher.size <= AUTO.contest_nodes:
        yield _enter(polisher, entries.pop(0))
    yield from threaded_map(partial(_enter, polisher), entries, threads)


def _enter(polisher: Polisher, entry: tuple[Entrant, np.random.Generator]) -> Answer | None:
    """The entrant's answer, polished."""
    entrant, rng = entry
    if (found := entrant(rng)) is None:
        return None
    return polisher.polished(polisher.answer(found.assignment, found), rng)


def _bred(
    answers: list[Answer], polisher: Polisher, rng: np.random.Generator, threads: int
) -> list[Answer]:
    """With a second opinion and, if a rival comes near the best, with children of the best."""
    parents = distinct([*answers, polisher.second_opinion(distinct(answers)[0], rng)])
    if parents[0].origin.method == "auto":  # It was grown, since least squares has failed.
        return parents
    count = int(np.interp(polisher.size, *AUTO.children)) * polisher.can_descend
    for first in range(0, count, _LITTER):
        if len(parents) < 2 or not parents[1].is_within(AUTO.contested, parents[0]):
            break
        litter = enumerate(rng.spawn(_LITTER), first)
        parents = distinct(
            [*parents, *threaded_map(partial(polisher.child, parents), litter, threads)]
        )
    return parents


def _decided(answers: list[Answer], measure: Measure) -> Matching:
    """The best of these, which stand in that order; with a note if a rival is nearly as good."""
    best = answers[0]
    rivals = [a for a in answers if a.is_within(AUTO.near, best) and a.differs(best) > AUTO.many]
    if not rivals:
        return best.as_matching()
    note = _RIVAL.format(share=max(map(best.differs, rivals)))
    if measure.objective.cost is None and density(measure.objective) < AUTO.dense:
        # The mirror image of an animal can fit its links even better than the truth does. In a
        # dense graph each node's total weight would be ruled by the strays.
        best = min([best, *rivals], key=lambda a: a.loss / measure.strengths(a.assignment))
    return best.as_matching(note)


def _symmetry_note(request: Request) -> str:
    if len(request.seeds) == min(request.shape):
        return ""
    share = Ties(pin_seeds(in_moderate_units(request.problem), request.seeds).problem).share
    return _SYMMETRIC.format(share=share) if share > AUTO.tied else ""
