"""The pictures, charts and pages that the commands write. Nothing here decides any result.

In reading order:

    canvas.py             A reduced copy of an image to draw on with OpenCV
    retina_pictures.py    A registration's graphs, matches, checkerboard, uncertainty and change
    overlap_picture.py    How well the images of a series agree where they overlap
    page.py               The HTML page of a batch or a study, from templates/
    study_figures.py      A study's outlines over each eye's baseline, and its growth curves
    charts.py             Saving Matplotlib figures, and the charts of registration error and motion
    fonts.py              Finding a font that can show the class labels
    classifier_charts.py  A classifier's error curves, confusion matrix and worst mistakes
    explanation.py        Why one character was given its class
    sheet_picture.py      A sheet of characters with the predictions written into its cells
"""
