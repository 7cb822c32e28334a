"""Turn the detectors that a user names or passes into labelled functions."""

import difflib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from pkgutil import resolve_name
from typing import Any, NamedTuple

from jax import Array

from jaxdet.errors import InputError, count
from jaxdet.model.parameters import Model
from jaxdet.sweeps.identity import describe

Choice = str | Callable[..., Any]
Choices = Choice | Iterable[Choice] | Mapping[str, Choice]

_SAMPLERS = ("rjmcmc", "rjmcmc-paper")
BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "rjmcmc": ("rjmcmc:rjmcmc", {"moves": "informed"}),
    "rjmcmc-paper": ("rjmcmc:rjmcmc", {"moves": "paper"}),
    "evidence": ("evidence:evidence", {}),
    "evidence-any-gamma": ("evidence:evidence", {"gammas": "auto"}),
    "viterbi": ("viterbi:viterbi", {}),
    "viterbi-tuned": ("viterbi:viterbi", {"tuned": True}),
    "periodogram": ("periodogram:periodogram", {}),
    "omniscient": ("omniscient:omniscient", {}),
}
"""Each name's module:function in jaxdet.detectors, imported once chosen, and its options."""


class Entry(NamedTuple):
    """One detector of a sweep.

    Attributes:
        call: `(key, y, model, phase)`, whichever of them the detector itself takes.
        description: what identifies the detector in a manifest.
        oracle: whether it is told the true phase.
    """

    call: Callable[[Array, Array, Model, Array], Any]
    description: Any
    oracle: bool


def resolve(choices: Choices, **sampler_options: int | None) -> dict[str, Entry]:
    """The detectors by label. `sampler_options` go to the samplers chosen by name."""
    options = {name: count(name, n) for name, n in sampler_options.items() if n is not None}
    labelled = _labelled(choices)
    if options and not any(choice in _SAMPLERS for choice in labelled.values()):
        warnings.warn(
            f"{' and '.join(options)} will have no effect: they apply to the detectors named "
            f"{' and '.join(_SAMPLERS)}, and neither is in this sweep",
            stacklevel=3,
        )
    return {label: _entry(label, choice, options) for label, choice in labelled.items()}


def _labelled(choices: Choices) -> dict[str, Choice]:
    if isinstance(choices, Mapping):
        labelled = dict(choices)
    else:
        several = isinstance(choices, Iterable) and not isinstance(choices, str)
        labelled = {}
        for choice in choices if several else [choices]:  # type: ignore[union-attr]
            label = _label(choice)
            if labelled.setdefault(label, choice) is not choice and not isinstance(choice, str):
                raise InputError(
                    f"two detectors are called {label!r}: pass a mapping from label to detector"
                )
    if not labelled:
        raise InputError(f"no detector is chosen: name one or more of {', '.join(BUILT_IN)}")
    for label in labelled:
        if not (isinstance(label, str) and label.strip() and label.isprintable()):
            raise InputError(f"a detector's label must be one line of text; got {label!r}")
    return labelled


def _label(choice: Any) -> str:
    while isinstance(choice, functools.partial):
        choice = choice.func
    return choice if isinstance(choice, str) else getattr(choice, "__name__", type(choice).__name__)


def _entry(label: str, choice: Choice, options: dict[str, int]) -> Entry:
    if not isinstance(choice, str):
        return _adapt(label, choice, describe(choice))
    if choice not in BUILT_IN:
        close = difflib.get_close_matches(choice.lower(), BUILT_IN, n=1)
        hint = f" (did you mean {close[0]}?)" if close else ""
        raise InputError(f"unknown detector {choice!r}{hint}: choose from {', '.join(BUILT_IN)}")
    given = options if choice in _SAMPLERS else {}
    place, fixed = BUILT_IN[choice]
    function = functools.partial(resolve_name(f"jaxdet.detectors.{place}"), **fixed, **given)
    return _adapt(label, function, {"name": choice, **given})


def _adapt(label: str, function: Any, description: Any) -> Entry:
    """Give a detector the key unless its first parameter is `y`, and the phase if it asks."""
    try:
        signature = inspect.signature(function)
        keyless = next(iter(signature.parameters), None) == "y"
        oracle = "phase" in signature.parameters
        signature.bind(*[None] * (3 - keyless), **({"phase": None} if oracle else {}))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"detector {label!r} must be a name or a function of (key, y, model): {error}"
        ) from None

    def call(key: Array, y: Array, model: Model, phase: Array) -> Any:
        arguments = (y, model) if keyless else (key, y, model)
        return function(*arguments, **({"phase": phase} if oracle else {}))

    return Entry(call, description, oracle)
