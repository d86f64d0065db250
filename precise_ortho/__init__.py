from .bases.gamma import Gamma
from .bases.normal import Normal
from .distribution import LognormalSum
from .precision.errors import *
