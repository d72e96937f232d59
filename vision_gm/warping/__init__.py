"""Fitting smooth transforms to corresponding points, and applying them to points and images.

Points are (x, y), with the centre of the first pixel at (0, 0). Shapes are (height, width).
There are three thin-plate splines, each for its own purpose. In reading order:

The transform that users get
    spline_basis.py    The thin-plate kernel, and the evaluation and inversion of a spline
    spline.py          `ThinPlateSpline` and `fit_spline`: a spline through given points
    reliability.py     The uncertainty that is saved with a spline, and the places where it folds
    load.py            Reading a saved spline
    export.py          Writing a spline for ITK, BigWarp or OpenCV, or as an affine matrix

Applying a transform
    warp.py            `Warp`, which maps points, outlines and images in one direction
    resample.py        Fast resampling of an image through any smooth map
    no_data.py         Finding the pixels that hold no measurement
    label_masks.py     Keeping the small objects of a mask, and counting what each label loses

The robust fit of a registration
    ransac.py          RANSAC, for the similarity that most matches agree on
    grid_spline.py     A spline on a grid of control points, with Gaussian priors
    icp.py             Fitting the grid spline to matched nodes, and then to centrelines by ICP
    shift_search.py    An exhaustive search for a shift, which finds misaligned regions

The fit between two characters
    halfway_spline.py  A small, fast spline that warps two shapes halfway to each other
"""
