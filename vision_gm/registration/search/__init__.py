"""Search for the warp between two retinas, by trying attempts in turn until one is accepted.

Pairs, series, videos and grouping by eye all use this search. In reading order:

- attempts.py: the table of attempts, by the names that the manual gives them.
- loop.py: `Search`, which goes down that table, and matches, fits and judges each proposal.
- proposals.py: what an attempt is given and what it proposes, and tracing again near a known pose.
- initial_attempts.py: the attempts that need no earlier fit.
- refinements.py: the attempts that start from the best fit so far.
"""
