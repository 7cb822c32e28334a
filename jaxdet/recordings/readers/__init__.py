"""Files in, one stream of samples out. A format's library loads only when its file is read."""

from jaxdet.recordings.readers.formats import read
from jaxdet.recordings.readers.recording import Recording

__all__ = ["Recording", "read"]
