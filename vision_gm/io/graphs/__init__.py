"""Read graphs, and the costs and seeds that go with them, for the commands `match` and `qap`.

graph_files.py     `read_graph`, the entry point, which tells the formats apart by their content
edge_lists.py      text tables with a link in each row
dense_matrices.py  text tables that are matrices with named nodes or with blank cells
matrix_market.py   Matrix Market
networks/          GraphML, GEXF, GML and Pajek
qaplib.py          QAPLIB instances
"""
