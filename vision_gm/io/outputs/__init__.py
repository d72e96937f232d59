"""Output folders, in which a run replaces all of an earlier one or none of it, and loses nothing.

folder.py     `OutputFolder`, through which every command writes
manifest.py   the list of what was written there, and from which input
swap.py       putting a run's files in place at once, and undoing that if it is stopped
lock.py       keeping other runs out meanwhile
"""
