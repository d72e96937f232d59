"""Read the file formats that describe a network node by node and link by link.

network_files.py  recognises the format, and opens the file for that format's reader
network.py        `Network`, which collects what a reader finds and becomes a `LinkTable`
pajek.py          Pajek's .net and .paj
gml.py            GML
xml_stream.py     the streaming XML parser of the next two formats
graphml.py        GraphML
gexf.py           GEXF
"""
