"""What each command does, from its input files to its output files.

The modules in cli/ parse the flags, call one of these workflows, and print its summary.
In reading order:

    retina/          `register`, `series` and `evaluate`
    characters/      The subcommands of `classify`
    match_graphs.py  `match`, for two graphs in files
    demo.py          `demo`, which runs a registration and a classification
    example_pair.py  The synthetic pair of photographs that `demo` and `compile` register
    warm_up.py       `compile`, which compiles all Numba kernels ahead of their use

The commands `batch`, `study` and `review` have packages of those names, and `warp` has warp_files/.
"""
