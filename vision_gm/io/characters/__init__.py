"""Read data sets of labelled character images, in the forms in which they are published.

samples.py       `read_samples`, the entry point, which yields each image with its label
discovery.py     searches folders and zip archives for images and data files
splits.py        what the names of folders say about training and test splits, and about classes
file_entries.py  one way of reading a file, whether on disk or within a zip archive
data_files.py    recognises the format of a file of many images, and joins the images to labels
idx.py           IDX, the format of MNIST
etl_gnt.py       the ETL Character Database, and CASIA's .gnt
numpy_files.py   .npy and .npz
pixel_rows.py    images as flat rows of pixels, in CSV files, arrays and DataFrames
label_table.py   tables of labels, joined to images by id, order, file name or place on a sheet
class_names.py   the spelling of labels, and the maps that name numbered classes
"""
