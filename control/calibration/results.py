"""What a calibration found."""

import dataclasses

import diffsplit


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A factory fitted to a log.

    Attributes:
        factory: The fitted factory as it stands at the end of the log.
        initial_wip: The WIP at the start of the log.
    """

    factory: diffsplit.Factory
    initial_wip: float
