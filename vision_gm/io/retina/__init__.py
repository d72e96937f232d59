"""Read and write the files that go with registered images: pairs, landmarks and annotations.

pairs.py               lists of image pairs to register
visits.py              a study's table of visits: each one's eye, time, image and mask
dates.py               the times of those visits, as dates or as names such as "month 6"
regions.py             the labelled regions of a visit, from a mask or a file of outlines
decisions.py           review.csv, a reviewer's decisions on a batch or a study
landmarks.py           corresponding points, as plain tables or in BigWarp's format
point_tables.py        reads tables of points, boxes and circles that are to be warped
coordinate_columns.py  finds the columns of such a table that hold coordinates
point_table_writer.py  writes such a table back with its new coordinates
geojson.py             reads and transforms the outlines in QuPath's GeoJSON
imagej_rois.py         reads and transforms ImageJ's ROI files
itk.py                 exports a displacement field for ITK
"""
