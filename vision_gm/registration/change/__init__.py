"""Map where two registered images of a retina differ, beyond lighting, focus and noise.

`Registration.change` and the report's pictures call `compute_change`. In reading order:

- compare.py: the steps, from two images and a transform to the map of change.
- detail.py: the images' fine detail, and its focus, contrast and noise.
- lighting.py: the smooth difference in lighting.
- changed_regions.py: which regions are marked as changed, and which of those are artefacts.

Contrasts are differences of logarithms, so 0.1 is about 10%. Constants give lengths in working
pixels, and the argument `scale` is the number of compared pixels for each working pixel.
"""
