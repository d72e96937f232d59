"""``vision-gm review``: the report of a batch or a study, served so that it can be acted on.

server.py    the web server on 127.0.0.1, and what it refuses to answer
session.py   what its requests do: decisions, clicked points and pictures at full resolution

The page itself is made by `report/page.py`.
"""
