"""Other people's methods. They are written as a user would write them: on the public interface alone."""

from vgne_bench import Method

from .agraal import AGRAAL
from .anderson import Anderson
from .frb import FRB
from .halpern import Halpern
from .mirror_prox import MirrorProx
from .popov import Popov
from .restarted_halpern import RestartedHalpern
from .seg import SEG
from .srfb import SRFB
from .tikhonov import Tikhonov
from .vreg import VREG

__all__ = [
    "AGRAAL",
    "FRB",
    "SEG",
    "SRFB",
    "VREG",
    "Anderson",
    "Halpern",
    "MirrorProx",
    "Popov",
    "RestartedHalpern",
    "Tikhonov",
]

BASELINES: tuple[type[Method], ...] = (
    SEG,
    FRB,
    AGRAAL,
    Popov,
    SRFB,
    MirrorProx,
    Tikhonov,
    VREG,
    Halpern,
    RestartedHalpern,
    Anderson,
)
