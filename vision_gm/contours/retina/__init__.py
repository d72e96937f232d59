"""From a retina image to its field of view, ridges, centrelines and vessel mask."""
