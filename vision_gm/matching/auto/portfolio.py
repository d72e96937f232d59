"""Run the stages of the method "auto", which `match` calls with a checked request.

The chosen solvers run, each answer is polished, and the best answers may get offspring. The best of
all is returned, with a note if a very different answer is nearly as good. Every run has a generator
of its own, so the result does not depend on the number of threads.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from vision_gm.matching.auto.polish import Polisher
from vision_gm.matching.auto.ranking import Answer, Loss, best_distinct
from vision_gm.matching.auto.selection import (
    ADVICE,
    DENSE,
    EXACT_NODES,
    PORTFOLIO_NODES,
    SMALL_NODES,
    SolverRun,
    choose_runs,
)
from vision_gm.matching.auto.weight_scales import compress_long_tails, density, is_subgraph_problem
from vision_gm.matching.runs import Matching, Request, keep_start_if_better
from vision_gm.threads import as_jobs, single_threaded, threaded_map

_THREADED_NODES = 60  # With more nodes than this, the solvers run in parallel.

# The number of offspring is interpolated from the number of nodes.
_OFFSPRING_NODES = (30, 60, 130, 300, 600, 1000)
_OFFSPRING_COUNTS = (0, 8, 32, 32, 6, 2)
_GENERATION_SIZE = 4  # the number of offspring in a generation, whatever the number of cores

# These are fractions of the best answer's loss.
_OFFSPRING_MARGIN = 0.25  # Offspring are made while the runner-up is this close.
_RIVAL_MARGIN = 0.12  # An answer this close is nearly as good.

# These are fractions of the nodes.
_RIVAL_DISAGREEMENT = 0.4  # A nearly as good answer that differs in more nodes is a rival.
_SYMMETRIC_FRACTION = 0.75  # If more nodes look alike, even an optimal answer gets a note.

_RIVAL_NOTE = (
    "the answer is doubtful: another that fits nearly as well disagrees on {fraction:.0%} of "
    "the nodes, as a mirror image does" + ADVICE
)
_SYMMETRY_NOTE = (
    "the answer is doubtful: none fits better, but {fraction:.0%} of the nodes look just like "
    "others, so other answers may fit as well" + ADVICE
)


def solve_auto(request: Request, *, may_choose_compatibility: bool) -> Matching:
    """Run the solvers that suit the request, and return the best result in the caller's units.

    `may_choose_compatibility` is true if the caller has not said how two links are to be scored.
    Their assignments are improved by local search, unless a lone solver runs on very small or very
    large graphs or with a score other than the product. Without label costs, long-tailed weights
    may be replaced by their square roots for the search, and rival results are ranked by how much
    better than chance their links agree. The request's start is returned if it is a better
    assignment.
    """
    keeps_weights = request.size <= EXACT_NODES or request.compatibility.kind != "product"
    prepared = request
    if not keeps_weights:
        prepared = replace(request, objective=compress_long_tails(request.objective))

    runs = choose_runs(prepared, may_choose_compatibility=may_choose_compatibility)
    if len(runs) == 1 and (keeps_weights or request.size > PORTFOLIO_NODES):
        result = runs[0](request.rng)
        assert result is not None  # Only a search that has other runs beside it may find nothing.
    else:
        with single_threaded():
            result = _run_portfolio(prepared, runs)

    value = request.objective(result.assignment)
    # PATH's path is dropped if it does not end at the objective in the caller's units.
    path = result.path if value == result.objective else None
    result = replace(result, objective=value, path=path)
    return keep_start_if_better(result, request.start, request)


def _run_portfolio(request: Request, runs: list[SolverRun]) -> Matching:
    """Run the solvers, improve their assignments by local search, and return the best result.

    Stop early at an assignment that is provably optimal. For unlabelled graphs of about one size
    that are not too large, further assignments are derived from the best ones. The result has a
    note if a very different assignment may fit about as well.
    """
    loss = Loss(request.objective, request.problem.directed)
    polisher = Polisher(request, loss)
    threads = as_jobs(-1) if request.size > _THREADED_NODES else 1
    answers = []
    for answer in filter(None, _polished_answers(runs, polisher, request.rng, threads)):
        if loss.is_optimal(answer.assignment):
            return answer.as_matching(_symmetry_note(request))
        answers.append(answer)
    if (
        request.objective.cost is None
        and request.size <= PORTFOLIO_NODES
        and not is_subgraph_problem(request.objective)
    ):
        answers = _evolve(answers, polisher, request.rng, threads)
    return _choose_result(best_distinct(answers), loss)


def _polished_answers(
    runs: list[SolverRun], polisher: Polisher, rng: np.random.Generator, threads: int
) -> Iterator[Answer | None]:
    """Yield each run's assignment after local search, or None for a run that finds nothing.

    The order is that of `runs`. The first run may already be optimal, so it runs before the others
    start, except at the sizes where they take as long as it does. Up to `threads` runs go at once,
    each with its own generator spawned from `rng`.
    """
    jobs = list(zip(runs, rng.spawn(len(runs)), strict=True))
    if not SMALL_NODES < polisher.size <= PORTFOLIO_NODES:
        yield _run_and_polish(polisher, jobs.pop(0))
    yield from threaded_map(partial(_run_and_polish, polisher), jobs, threads)


def _run_and_polish(
    polisher: Polisher, job: tuple[SolverRun, np.random.Generator]
) -> Answer | None:
    """Run the job's solver with its generator, and improve the assignment by local search.

    Return None if the solver finds nothing.
    """
    run, rng = job
    result = run(rng)
    return None if result is None else polisher.polish(result, rng)


def _evolve(
    answers: list[Answer], polisher: Polisher, rng: np.random.Generator, threads: int
) -> list[Answer]:
    """Seek further answers, and return the few best that differ from each other, best first.

    One more solver run is steered away from the best answer. Then, while the runner-up is close to
    the best and a budget lasts, pairs of answers are recombined into offspring. There are no
    offspring if the best answer came from growing pairs node by node (RANSAC growth), if there are
    several link types, or if the seeds leave nothing to match.
    """
    best = best_distinct(answers)[0]
    parents = best_distinct([*answers, polisher.find_alternative(best, rng)])
    if parents[0].is_from_search:
        # RANSAC growth has beaten every solver, which happens where outliers mislead least squares.
        # Offspring are refined by least squares too, so they would not help.
        return parents
    if not polisher.can_run_faq:
        return parents
    n_offspring = int(np.interp(polisher.size, _OFFSPRING_NODES, _OFFSPRING_COUNTS))
    for first in range(0, n_offspring, _GENERATION_SIZE):
        if len(parents) < 2 or not parents[1].is_within(_OFFSPRING_MARGIN, parents[0]):
            break
        jobs = enumerate(rng.spawn(_GENERATION_SIZE), start=first)
        offspring = threaded_map(partial(polisher.make_offspring, parents), jobs, threads)
        parents = best_distinct([*parents, *offspring])
    return parents


def _choose_result(answers: list[Answer], loss: Loss) -> Matching:
    """Return the best of the answers, which are sorted by loss, with a note if it has a rival.

    A rival is nearly as good but very different. Among rivals on sparse graphs without labels, the
    nodes' weighted degrees help to decide, so a rival may be returned in place of the first answer.
    """
    best = answers[0]
    rivals = [
        answer
        for answer in answers
        if answer.is_within(_RIVAL_MARGIN, best) and answer.disagreement(best) > _RIVAL_DISAGREEMENT
    ]
    if not rivals:
        return best.as_matching()
    note = _RIVAL_NOTE.format(fraction=max(map(best.disagreement, rivals)))
    if loss.objective.cost is None and density(loss.objective) < DENSE:
        # In a nearly symmetric network, such as a worm's nervous system, an assignment that swaps
        # left and right can have a lower loss than the true one. The nodes' weighted degrees tell
        # the two apart, except in a dense graph, where outliers dominate them.
        def information_per_mismatch(answer: Answer) -> float:
            """Return the links' agreement beyond chance, over the mismatch of weighted degrees."""
            information = -answer.loss  # This holds because there are no label costs.
            return information / loss.strength_mismatch(answer.assignment)

        best = max([best, *rivals], key=information_per_mismatch)
    return best.as_matching(note)


def _symmetry_note(request: Request) -> str:
    """Return a note that other assignments may fit as well, if most nodes look just like others.

    The note is empty otherwise, and also if the seeds already fix every pair.
    """
    if len(request.seeds) == min(request.shape):
        return ""
    fraction = request.symmetry_breaker().tied_fraction
    return _SYMMETRY_NOTE.format(fraction=fraction) if fraction > _SYMMETRIC_FRACTION else ""
