from .bases.gamma import Gamma
from .bases.normal import Normal
from .bases.lognormal import Lognormal
from .distribution import LognormalSum
from .expansion.expand import expand, expand_moments
from .precision.errors import *
