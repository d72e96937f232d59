from .batch.pairing import find_pairs as find_pairs
from .batch.register import register_batch as register_batch
from .classification.estimator import GraphMatchingClassifier as GraphMatchingClassifier
from .classification.scores import pairwise_scores as pairwise_scores
from .contours.mask import vessel_mask as vessel_mask
from .contours.mask import vessel_skeleton as vessel_skeleton
from .contours.strokes import stroke_points as stroke_points
from .errors import InputError as InputError
from .graphs.costs import label_costs as label_costs
from .graphs.nodes import sample_nodes as sample_nodes
from .graphs.radius import radius_graph as radius_graph
from .graphs.shape_context import shape_context as shape_context
from .matching.match import Matching as Matching
from .matching.match import match as match
from .matching.qap import solve_qap as solve_qap
from .registration.register import Registration as Registration
from .registration.register import register as register
from .registration.series import Series as Series
from .registration.series import register_series as register_series
from .warping.spline import ThinPlateSpline as ThinPlateSpline
from .warping.spline import fit_spline as fit_spline
from .warping.spline import load_transform as load_transform

__version__: str
