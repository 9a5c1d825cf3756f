from .autoregression import MissingAR as MissingAR
from .coefficients import regime_coefficients as regime_coefficients
from .parity import ParityBounds as ParityBounds
from .recovery import recover as recover
from .smooth import SmoothTransition as SmoothTransition
from .threshold import Threshold as Threshold
