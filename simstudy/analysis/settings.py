"""The level, confidence, null and baseline at which a published cell is compared."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.analysis.names import SETTINGS
from simstudy.analysis.offer import Offer
from simstudy.analysis.where import Axes, Where, parse_conditions
from simstudy.files.labels import label_key

_NAME = re.compile(r"[\w.-]+")
_BETWEEN_CONDITIONS = re.compile(r";|,(?=\s*\w+\s*=)")


class Settings(NamedTuple):
    """`null` is a selection as JSON text. `doubt` says what was guessed, and `lack` why nothing can be compared."""

    level: float = SETTINGS["level"]
    confidence: float = SETTINGS["confidence"]
    null: str = "{}"
    baseline: str = ""
    doubt: str = ""
    lack: str = ""


def read_null(text: str, axes: Axes) -> Where:
    """`scenario=a`, `ar1=0; df=5` or a bare label, as a selection."""
    for key in ("scenario", "innovation"):
        if text in axes.labels[key]:
            return {key: [text]}
    bare = re.sub(r"""["'{}]""", "", text)
    return parse_conditions(_BETWEEN_CONDITIONS.split(bare)) if "=" in bare else {"scenario": [bare]}


@dataclass(frozen=True)
class Declared:
    """The tables of a study, from which a published cell takes the settings that it does not state."""

    tables: Mapping[str, Mapping[str, Any]]
    axes: Axes
    offer: Offer

    def settings(self, row: Mapping[str, Any]) -> Settings:
        """The cell's own; or else those of the table that it names; or those of all tables that have a say."""
        found: dict[str, Any] = {}
        named = self.table(str(row.get("table") or ""))
        for key in sorted(self.offer.settings(row["measure"])):
            if given := row.get(key):
                values = [json.dumps(read_null(given, self.axes)) if key == "null" else given]
            else:
                values = self._values(key, [named] if named is not None else []) or self._values(key, self._using(key))
            if len(values) <= 1 and (values or key in SETTINGS):
                found |= {key: values[0]} if values else {}
            elif SETTINGS.get(key) in values:
                found["doubt"] = f"the declared tables have several values of {key}, so {SETTINGS[key]} is taken"
            else:
                said = "the declared tables have several" if values else "no declared table has one"
                found["lack"] = f"{row['measure']} needs a {key}, and {said}; give it in a column {key}"
        return Settings(**found)

    def table(self, name: str) -> Mapping[str, Any] | None:
        """The declared table of this name. A paper's table 4 may be declared as `table4`."""
        spellings = {label_key(name), f"table{label_key(name)}", label_key(name).removeprefix("table")}
        close = [table for each, table in self.tables.items() if name and label_key(each) in spellings]
        return self.tables.get(name, close[0] if len(close) == 1 else None)

    def _using(self, key: str) -> list[Mapping[str, Any]]:
        """The tables that state this setting, or show a measure that depends on it."""

        def shows(table: Mapping[str, Any]) -> bool:
            names = [name for entry in table.get("measures", ()) for name in _NAME.findall(entry) if name in self.offer]
            return not names or key in self.offer.settings(*names)

        showing = [table for table in self.tables.values() if shows(table) and (key in SETTINGS or key in table)]
        return showing or [table for table in self.tables.values() if key in table]

    def _values(self, key: str, tables: list[Mapping[str, Any]]) -> list[Any]:
        found: list[Any] = []
        for table in tables:
            if given := table.get(key, SETTINGS.get(key)):
                found += [self._null(table)] if key == "null" else given if isinstance(given, list | tuple) else [given]
        return list(dict.fromkeys(found))

    def _null(self, table: Mapping[str, Any]) -> str:
        """A table's null, narrowed to the labels that it shows, if it shows any."""
        null, shown = dict(table["null"]), self.axes.present(table.get("where", {}))
        for dimension, candidates in self.axes.present(null).items():
            kept = [label for label in candidates if label in shown.get(dimension, ())]
            null |= {dimension: kept} if 0 < len(kept) < len(candidates) else {}
        return json.dumps(null, sort_keys=True)
