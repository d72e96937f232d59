"""From an image of a retina to the centrelines of its vessels, or to a mask of them.

trace.py               `trace_vessels`, and reading an image and its mask at the size needed
fundus.py              cropping to the field of view, and evenly lit views at any scale
mask_input.py          recognising a vessel mask that is given in place of a photograph
oct_panels.py          cutting the B-scans off an OCT viewer's export
field_of_view.py       telling the retina from its surround
overlays.py            painting out coloured overlays and masked parts
vessel_centrelines.py  tracing the vessels in such a view
ridges.py              the ridge filters for that, and denoising along lines
vessel_mask.py         `vessel_mask`, which gives the vessels at their full width
"""
