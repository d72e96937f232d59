"""Find which images of an archive show one eye: an index proposes, and a registration confirms.

A series joins its keyframes in the same way. In reading order:

- by_eye.py: `group_by_eye`, which runs the steps on workers and caches their results.
- signature.py: what the index keeps of each image.
- index.py: the search among all signatures for each image's candidate partners.
- joining.py: confirming candidates by registration, and merging their images into groups.
"""
