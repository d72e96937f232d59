"""The entrants run, their answers are polished and bred, and the best is kept or doubted."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from vision_gm.errors import InputError
from vision_gm.matching.auto.entrants import entrants
from vision_gm.matching.auto.measure import Measure, is_part, likeness, tamed
from vision_gm.matching.auto.polish import Answer, Polisher, distinct
from vision_gm.matching.auto.settings import AUTO
from vision_gm.matching.core.ties import Ties
from vision_gm.matching.runs import Matching, Request, no_worse, solve
from vision_gm.matching.seeds import pin_seeds
from vision_gm.matching.units import in_moderate_units
from vision_gm.threads import ahead, as_jobs, single_threaded

_ADVICE = "; a few seeds or a cost would settle it"
_CHANCE = "the answer is doubtful: it is little better than chance, so the graphs may be unrelated"
_RIVAL = (
    "the answer is doubtful: a nearly as good one disagrees on {share:.0%} of the nodes, as a "
    "mirror image does" + _ADVICE
)
_SYMMETRIC = (
    "the answer is doubtful: it fits, but {share:.0%} of the nodes look just like others, so other "
    "answers may fit as well" + _ADVICE
)
_LITTER = 4  # children that are bred side by side, however many cores there are
_ROUNDING = 1e-12


def solve_auto(request: Request, *, free: bool) -> Matching:
    """If `free`, the caller has left the compatibility open."""
    size = max(request.objective.a[0].shape[0], request.objective.b[0].shape[0])
    as_given = size <= AUTO.exact_nodes or request.compatibility.kind != "product"
    tame = request if as_given else replace(request, objective=tamed(request.objective))
    chosen = entrants(tame, free=free)
    if (
        size > AUTO.contest_nodes
        or chosen[0].method == "exact"
        or request.compatibility.kind != "product"
    ):
        found = solve(chosen[0])
        assignment, note = found.assignment, ""
    else:
        with single_threaded():
            best, note = _contest(tame, chosen)
        found, assignment = best.origin, best.assignment
    if (
        request.objective.cost is None
        and likeness(tame.objective, assignment) < AUTO.least_likeness
    ):
        note = _CHANCE if size > AUTO.exact_nodes else note
    value = request.objective(assignment)
    own = value == found.objective and np.array_equal(assignment, found.assignment)
    found = replace(
        found,
        assignment=assignment,
        objective=value,
        path=found.path if own else None,
        note=note or found.note,
    )
    return no_worse(found, request.start, request)


def _contest(request: Request, chosen: list[Request]) -> tuple[Answer, str]:
    measure = Measure(request.objective)
    polisher, least = Polisher(request, measure), measure.least()
    least += _ROUNDING * max(abs(least), request.objective.cost is None) if least > -np.inf else 0

    def run(entry: tuple[Request, np.random.Generator]) -> list[Answer]:
        """The entrant's answer, and that polished."""
        entrant, rng = entry
        # Links may prove too many to compare one by one, and then the other entrants must do.
        with suppress(*[InputError] * bool(entrant.compatibility.links)):
            found = solve(replace(entrant, rng=rng))
            answer = polisher.answer(found.assignment, found)
            return [answer, answer if answer.loss <= least else polisher.polished(answer, rng)]
        return []

    entries = list(zip(chosen, request.rng.spawn(len(chosen)), strict=True))
    answers, threads = [], as_jobs(-1) if polisher.size > AUTO.threaded_nodes else 1
    unpolished = []
    for first, answer in filter(None, ahead(run, entries, threads)):
        unpolished.append(first)
        if answer.loss <= least:
            return answer, _symmetry_note(request)
        answers.append(answer)
    if request.objective.cost is None and not is_part(request.objective):
        answers = _bred(answers, polisher, request.rng, threads)
    best, note = _decided(distinct(answers), measure)
    if request.objective.cost is None:
        # Where weights recur closely but links come and go, the least mismatch is not the truth.
        told = [measure.information(answer.assignment) for answer in (best, *unpolished)]
        if max(told) > AUTO.telling * told[0]:
            return unpolished[int(np.argmax(told)) - 1], ""
    return best, note


def _bred(
    answers: list[Answer], polisher: Polisher, rng: np.random.Generator, threads: int
) -> list[Answer]:
    """With a second opinion and, if a rival comes near the best, with children of the best."""
    parents = distinct([*answers, polisher.second_opinion(distinct(answers)[0], rng)])
    count = int(np.interp(polisher.size, *AUTO.children)) * polisher.can_descend
    for first in range(0, count, _LITTER):
        if len(parents) < 2 or parents[1].loss > AUTO.contested * parents[0].loss:
            break
        litter = enumerate(rng.spawn(_LITTER), first)
        parents = distinct([*parents, *ahead(partial(polisher.child, parents), litter, threads)])
    return parents


def _decided(answers: list[Answer], measure: Measure) -> tuple[Answer, str]:
    best = answers[0]
    margin = np.clip(AUTO.luck / np.sqrt(np.count_nonzero(measure.a) + 1), *AUTO.near)
    rivals = [a for a in answers if a.loss <= best.loss + margin * abs(best.loss)]
    if measure.objective.cost is None:
        best = min(rivals, key=lambda a: a.loss * measure.strengths(a.assignment) ** AUTO.strengths)
    trios = (combinations(trio, 2) for trio in combinations(rivals, 3))
    if any(all(a.differs(b) > AUTO.unrelated for a, b in trio) for trio in trios):
        return best, _CHANCE
    share = max(map(best.differs, rivals))
    return best, _RIVAL.format(share=share) if share > AUTO.many else ""


def _symmetry_note(request: Request) -> str:
    share = Ties(pin_seeds(in_moderate_units(request.problem), request.seeds).problem).share
    return _SYMMETRIC.format(share=share) if share > AUTO.tied else ""
