from ._cache import cached as cached, source_digest as source_digest, version_stamp as version_stamp
from ._interrupts import (
    STOPPING as STOPPING,
    raise_if_interrupted as raise_if_interrupted,
    remembering_interrupts as remembering_interrupts,
    shielded as shielded,
    uninterrupted as uninterrupted,
)
from ._limits import (
    available_cores as available_cores,
    available_memory as available_memory,
    return_freed_memory as return_freed_memory,
)
from ._processor import processor as processor
