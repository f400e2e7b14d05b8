"""The fates of the mutants, set against the list of those that no input can show."""

import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path

from mutants.trials import Fate

_EQUIVALENTS = Path(__file__).with_name("equivalents.toml")
_COLUMNS = "made", "caught", "equivalent", "surviving", "not built"


def read_equivalents() -> set[str]:
    groups = tomllib.loads(_EQUIVALENTS.read_text(encoding="utf-8"))["equivalent"]
    if unexplained := [group for group in groups if not group.get("reason")]:
        raise SystemExit(f"No reason is given for {unexplained[0]}")
    return {name for group in groups for name in group["mutants"]}


class Score:
    """Prints each fault as it is found, and the counts at the end."""

    def __init__(self, equivalents: Collection[str], existing: Iterable[str]) -> None:
        self._equivalents = equivalents
        self._counts: dict[str, dict[str, int]] = {}
        self.faults = 0
        for name in sorted(set(equivalents) - set(existing)):
            self._fault("LISTED, BUT GONE", name)

    def add(self, title: str, name: str, fate: Fate) -> None:
        counts = self._counts.setdefault(title, dict.fromkeys(_COLUMNS, 0))
        listed = name in self._equivalents
        counts["not built" if fate is Fate.NOT_BUILT else "made"] += 1
        if fate is Fate.CAUGHT:
            counts["caught"] += 1
        if fate is Fate.SURVIVED:
            counts["equivalent" if listed else "surviving"] += 1
            if not listed:
                self._fault("SURVIVED", name)
        elif listed:
            self._fault(f"LISTED, BUT {fate.name.replace('_', ' ')}", name)

    def print_table(self) -> None:
        totals = {c: sum(row[c] for row in self._counts.values()) for c in _COLUMNS}
        print(f"\n{'':20}", *(f"{column:>10}" for column in _COLUMNS))
        for title, counts in (self._counts | {"All": totals}).items():
            print(f"{title:20}", *(f"{count:10}" for count in counts.values()))

    def _fault(self, kind: str, name: str) -> None:
        self.faults += 1
        print(f"{kind}  {name}", flush=True)
