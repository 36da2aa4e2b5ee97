"""A headless recorder of auditory evoked potentials.

The public Python API is the names in `__all__`. Everything else may change.
"""

from typing import TYPE_CHECKING

from recorder.errors import RecorderError

if TYPE_CHECKING:
    from recorder.service.client import Client

__version__ = "0.1.0"
__all__ = ["Client", "RecorderError"]


def __getattr__(name: str) -> object:
    # Late, so that the capture process does not load ZeroMQ.
    if name == "Client":
        from recorder.service.client import Client

        return Client
    raise AttributeError(f"module 'recorder' has no attribute {name!r}")
