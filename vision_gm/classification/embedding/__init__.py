"""Turn a character's picture into a feature vector, so that similar characters lie close together.

    edge_maps.py        maps of the picture's edges, by direction
    kernel_network.py   one layer of a convolutional kernel network on the edge maps
    projection.py       fewer dimensions, in which variation within a class counts for little

The first stage, in neighbours/first_stage.py, ranks classes and examples by these vectors.
"""
