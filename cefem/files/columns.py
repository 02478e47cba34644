"""Which column of a table holds what."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from cefem.errors import InputError
from cefem.files.text import listed, suggestion

NUMERIC = ("x", "y", "z", "time", "step", "value", "std", "relative_std")
ROLES = (*NUMERIC, "component", "experiment", "id")
SYNONYMS = {
    "sd": "std",
    "stdev": "std",
    "stddev": "std",
    "std_dev": "std",
    "standard_deviation": "std",
    "load_step": "step",
}
UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|/\s*(\S+)|\sin\s(\S+))", re.DOTALL)


class Columns:
    """Recognises headings. `own` maps a role to the user's heading, or to "" for no column.

    The columns of `optional` roles may be absent although they are mapped.
    """

    def __init__(self, own: Mapping[str, str] | None, optional: Sequence[str] = ()) -> None:
        self.own, self._optional = dict(own or {}), optional
        for role in self.own:
            if role not in ROLES:
                raise InputError(
                    f'columns has the key "{role}".{suggestion(role, ROLES)} It maps some of '
                    f'{listed(ROLES)} to your headings, as in {{ value = "Head" }}'
                )

    def roles_of(self, heading: str) -> list[str]:
        name = _key(split_unit(heading)[0])
        mapped = [r for r, own in self.own.items() if own and _key(own) in (name, _key(heading))]
        role = SYNONYMS.get(name, name)
        return mapped or ([role] if role in ROLES and role not in self.own else [])

    def score(self, cells: Sequence[str]) -> int:
        """How many roles a row would give as the header."""
        return len({role for cell in cells if len(cell) < 200 for role in self.roles_of(cell)})

    def positions(self, header: Sequence[str]) -> dict[str, int]:
        """The column of each role that the header has."""
        found: dict[str, list[int]] = {}
        for position, heading in enumerate(header):
            for role in self.roles_of(heading):
                found.setdefault(role, []).append(position)
        for role, own in self.own.items():
            if own and role not in found and role not in self._optional:
                raise InputError(
                    f'columns.{role} is "{own}", but no column has that heading.'
                    f"{suggestion(own, header)} The headings are {quoted(header)}"
                )
            # "T" and "t" may both be there.
            alike = found.get(role, [])
            exact = [at for at in alike if own in (header[at], split_unit(header[at])[0])]
            found[role] = [at for at in exact if header[at] == own] or exact or alike
        for role, positions in found.items():
            if len(positions) > 1:
                raise InputError(
                    f"the columns {quoted([header[at] for at in positions])} could each be "
                    f"{role}; rename one, or choose with columns = {{ {role} = ... }}"
                )
        return {role: positions[0] for role, positions in found.items() if positions}


def split_unit(heading: str) -> tuple[str, str]:
    """("x", "mm") for "x [mm]", "x (mm)", "x / mm" or "x in mm"."""
    match = UNIT.fullmatch(heading.strip())
    if not match:
        return heading.strip(), ""
    return match[1], next((unit.strip() for unit in match.groups()[1:] if unit), "")


def missing_column(role: str, header: Sequence[str], why: str = "") -> InputError:
    return InputError(
        f'it has no column "{role}"{why}. The headings are {quoted(header)}; rename one, or name '
        f'yours with columns = {{ {role} = "..." }}'
    )


def quoted(names: Sequence[str]) -> str:
    return listed([f'"{name:.40}"' for name in names if name], most=20)


def _key(heading: str) -> str:
    plain = unicodedata.normalize("NFKC", heading).strip("#'\": \t").casefold()
    return re.sub(r"[\s_-]+", "_", plain)
