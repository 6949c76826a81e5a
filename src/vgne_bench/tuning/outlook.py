# TEMPORARY: use scales.Scales and start.usable_start
from .probe import Slopes
from .scales import Scales
from .start import usable_start as usable_start


class Outlook(Scales):
    flatness = 1.0

    @property
    def constants(self) -> Slopes:
        return self.slopes
