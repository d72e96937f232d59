"""Read and write the files that go with registered images: pairs, landmarks and annotations.

pairs.py               lists of image pairs to register
landmarks.py           corresponding points, as plain tables or in BigWarp's format
point_tables.py        reads tables of points, boxes and circles that are to be warped
coordinate_columns.py  finds the columns of such a table that hold coordinates
point_table_writer.py  writes such a table back with its new coordinates
geojson.py             transforms the outlines in QuPath's GeoJSON
imagej_rois.py         transforms ImageJ's ROI files
itk.py                 exports a displacement field for ITK
"""
