"""Sort and search a *pile* of unlabelled characters, for ``classify cluster`` and ``search``.

pile.py         finds each character's neighbours by its embedding, and scores them by matching
clustering.py   cuts the graph of those neighbours into clusters
"""
