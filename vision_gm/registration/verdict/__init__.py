"""Decide whether a fitted warp is right, as a whole and in its parts, and how far to trust it.

`fit` takes the measurements, and the search asks for the verdict. In reading order:

- refusal.py: the rule that accepts or refuses a fit, and the wording of each reason.
- agreement.py: the evidence, which is how far the centrelines agree beyond chance.
- disputed_regions.py: where both images show vessels that have no partners.
- local_verdict.py: whether those regions rule the warp out.
- displaced_bands.py: bands of rows, and squares, that a shift would mend.
- seam.py: a lasting jump of the eye at one row or column.
- burnt_in_marks.py: grids and watermarks that lie on both images.
- uncertainty.py: the radius within which the warp places each point.
"""
