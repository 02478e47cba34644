"""The record of failed solves, and the rules for when a run must stop."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cefem.errors import InputError, SolveError
from cefem.runs.solve import Inputs, Outcome

PROBES = 6
LARGEST_SHARE = 0.25
ALWAYS_BORNE = 5


@dataclass(frozen=True)
class Failure:
    """A solve that gave no predictions."""

    inputs: Inputs
    reason: str


def probe_indices(count: int) -> list[int]:
    """The solves that go first to see whether a model works at all.

    They are spread over the batch, since the first points of a grid all lie in one corner.
    """
    probes = min(PROBES, count)
    return [(2 * k + 1) * count // (2 * probes) for k in range(probes)]


def too_many(failed: int, asked: int) -> bool:
    """Whether `failed` solves out of `asked` are more than a run can bear."""
    return failed > max(ALWAYS_BORNE, LARGEST_SHARE * asked)


def wrong_size(outcome: Outcome, expected: int) -> Outcome:
    """The failure of a solve that returned too few or too many values."""
    assert outcome.predictions is not None
    return Outcome(
        reason=f"the model returned the wrong shape, {outcome.predictions.shape}, where "
        f"{expected} values are expected, one for each observation",
        # The observations may be what is wrong, and they are no part of the store's key.
        accident=True,
        files_read=outcome.files_read,
    )


def broken_model(failures: Sequence[Failure], last: Outcome) -> Exception:
    """The error for a model that has not once worked, in the model's own words."""
    if last.bad_input:
        return InputError(last.reason)
    count = "its first solve" if len(failures) == 1 else f"all its first {len(failures)} solves"
    error = SolveError(
        f"The model failed on {count}: {_sentence(last.reason)} "
        f"The last inputs were {describe(failures[-1].inputs)}."
    )
    if last.trace:
        error.add_note(f"In the model:\n{last.trace.rstrip()}")
    return error


def too_many_failed(failures: Sequence[Failure], ended: int) -> SolveError:
    """The error that ends a run."""
    return SolveError(
        f"Too many solves failed: {len(failures)} of {ended}, and the rest would give a biased "
        f"result. {_commonest(failures)} Narrow the prior to values that the model can solve, "
        "or mend the model."
    )


def bias_warning(failures: Sequence[Failure], ended: int) -> str:
    """The warning of a run that went on."""
    return (
        f"{len(failures)} of {ended} solves failed and were left out, which may bias the result. "
        + _commonest(failures)
    )


def describe(inputs: Inputs) -> str:
    """Inputs in a few words: numbers as they are, long arrays by their range."""
    parts = []
    for name, value in inputs.items():
        array = np.asarray(value)
        if array.dtype.kind not in "fiu":
            parts.append(f"{name} = {value!r:.40}")
        elif array.size <= 4:
            text = ", ".join(f"{entry:.6g}" for entry in array.ravel())
            parts.append(f"{name} = [{text}]" if array.ndim else f"{name} = {text}")
        else:
            parts.append(f"{name} between {array.min():.4g} and {array.max():.4g}")
    return ", ".join(parts) or "none"


def _commonest(failures: Sequence[Failure]) -> str:
    # Sorted, so that the sentence does not depend on which worker ended first.
    reasons = Counter(sorted(failure.reason for failure in failures))
    reason = reasons.most_common(1)[0][0]
    example = min(describe(failure.inputs) for failure in failures if failure.reason == reason)
    return f"For example, at {example}: {_sentence(reason)}"


def _sentence(reason: str) -> str:
    return f"{reason.strip().rstrip('.'):.1000}."
