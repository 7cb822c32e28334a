"""Find a weak sinusoid whose frequency wanders at random, and say how sure the finding is."""

from jaxdet.detectors.omniscient import omniscient
from jaxdet.detectors.periodogram import periodogram
from jaxdet.detectors.viterbi import viterbi
from jaxdet.errors import InputError
from jaxdet.model.parameters import Model
from jaxdet.model.simulation import Record, simulate
from jaxdet.recordings.readers import Recording, read

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "Model",
    "Record",
    "Recording",
    "omniscient",
    "periodogram",
    "read",
    "simulate",
    "viterbi",
]
