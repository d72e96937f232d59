from .classification.estimator import GraphMatchingClassifier as GraphMatchingClassifier
from .classification.pairwise import pairwise_scores as pairwise_scores
from .contours.characters.strokes import stroke_points as stroke_points
from .contours.retina.mask import vessel_mask as vessel_mask
from .contours.retina.mask import vessel_skeleton as vessel_skeleton
from .errors import InputError as InputError
from .graphs.costs import label_costs as label_costs
from .graphs.nodes import sample_nodes as sample_nodes
from .graphs.radius import radius_graph as radius_graph
from .graphs.shape_context import shape_context as shape_context
from .matching.many import match_many as match_many
from .matching.match import match as match
from .matching.qap import solve_qap as solve_qap
from .matching.runs import Matching as Matching
from .registration.register import register as register
from .registration.result import Registration as Registration
from .registration.series.register import Series as Series
from .registration.series.register import register_series as register_series
from .warping.spline import ThinPlateSpline as ThinPlateSpline
from .warping.spline import fit_spline as fit_spline
from .warping.spline import load_transform as load_transform
from .workflows.retina.batch import register_batch as register_batch
from .workflows.retina.eyes import group_by_eye as group_by_eye
from .workflows.retina.pairing import find_pairs as find_pairs

__version__: str
from .contours.characters.sheets.cells import cut_sheet as cut_sheet
