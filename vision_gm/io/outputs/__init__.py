"""Output folders, in which a run replaces all of an earlier run's files or none of them.

docs/reference/outputs.md describes the behaviour that users see.

output_folder.py  `OutputFolder`, through which every command writes, and its lock
manifest.py       the list of the files that were written to a folder, and from which inputs
swap.py           moving a run's files into place together, and undoing that if it is interrupted
"""
