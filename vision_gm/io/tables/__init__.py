"""Read text tables of any common dialect, and write results as CSV.

text.py        decodes a file, and splits its text into lines and cells
headers.py     tells the header and the data rows from titles and comments
table.py       `Table` and `read_table`, on which every reader of a table builds
csv_writer.py  writes CSV files that are safe to open in a spreadsheet

What the text of a single cell means is decided in datatypes/cells.py.
"""
