"""From an event's flat fields to features: numbers, categories and missing values."""

from typing import Any

from nasa_connectors.errors import Unusable
from nasa_connectors.events import values
from nasa_connectors.events.advice import Advisor
from nasa_connectors.events.limits import MAX_CATEGORY, MAX_VALUES
from nasa_connectors.events.options import EventOptions

NUMBER_TYPES = frozenset({float, int, bool})

_LEFT_OUT: Any = object()
_MAX_REMEMBERED = 2 * MAX_VALUES


class FeatureReader:
    """Read fields as the options say. What it remembers saves time, and changes no result.

    Parameters
    ----------
    keep_text
        Hand on dates and long text too, for transformers to make features of.

    Attributes
    ----------
    roles
        The role of each field seen.
    numeric
        The plain fields that have held a number.
    """

    def __init__(self, options: EventOptions, advisor: Advisor, keep_text: bool) -> None:
        self.roles: dict[str, str] = {}
        self.numeric: set[str] = set()
        self._texts: dict[str, set[str]] = {}  # those of each field that were read as they stood
        self._remembered = 0
        self._options, self._advisor, self._keep_text = options, advisor, keep_text

    def read(self, flat: dict[str, Any]) -> dict[str, Any]:
        """Give the features, in the order of the fields."""
        if self._remembered > _MAX_REMEMBERED:
            self.roles, self.numeric, self._texts, self._remembered = {}, set(), {}, 0
        x = {}
        numeric, texts = self.numeric, self._texts
        for name, value in flat.items():
            kind = type(value)
            if (kind in NUMBER_TYPES and name in numeric) or (
                kind is str and value in texts.get(name, ())
            ):
                x[name] = value
            elif (feature := self._feature(name, value)) is not _LEFT_OUT:
                x[name] = feature
        return x

    def role(self, name: str) -> str:
        """Say whether a field is plain, categorical or ignored."""
        role = self.roles.get(name)
        if role is None:
            role = self.roles[name] = self._options.role(name)
            self._remembered += 1
            self._advisor.note_name(name)
        return role

    def _feature(self, name: str, value: Any) -> Any:
        role = self.role(name)
        if role == "ignored":
            return _LEFT_OUT
        if role == "categorical":
            text = values.category(value)
            return _LEFT_OUT if text is None else self._category(name, text, value)
        found = values.read(value)
        if found is None:
            return None
        if isinstance(found, int | float):
            if name not in self.numeric:
                self.numeric.add(name)
                self._advisor.note_number(name, found)
        elif not self._keep_text:
            found = self._text(name, found, value)
        if name in self._texts and name in self.numeric:
            self._advisor.warn(
                name,
                "holds both numbers and text: the numbers are learned as a quantity and each text "
                "as a category; if all are categories, name it in --categorical",
            )
        return found

    def _text(self, name: str, found: Any, sent: Any) -> Any:
        if isinstance(found, str) and len(found) > MAX_CATEGORY:
            return self._category(name, found, sent)
        if values.is_date(found):
            return self._leave_out(
                name,
                "dates or times",
                ": send what matters (an hour, an age) as a number, "
                "or name it in --categorical or --ignore",
            )
        if not isinstance(found, str):
            return self._leave_out(name, f"values of type {type(found).__name__}")
        if values.is_formatted_number(found):
            raise Unusable(
                f"{name!r} holds {values.shown(found)}, which could be a number or a category: "
                "send plain numbers such as 1234.5, or name it in --categorical or --ignore"
            )
        return self._category(name, found, sent)

    def _category(self, name: str, text: str, sent: Any) -> Any:
        if self._keep_text:
            return text
        if len(text) > MAX_CATEGORY:
            what = f"texts of over {MAX_CATEGORY} characters"
            return self._leave_out(name, what, ": to learn from words, use a river pipeline")
        known = self._texts.setdefault(name, set())
        if text == sent:
            known.add(text)
            self._remembered += 1
        return text

    def _leave_out(self, name: str, what: str, remedy: str = "") -> Any:
        self._advisor.warn(name, f"holds {what}, which are left out{remedy}")
        return _LEFT_OUT
