"""From an event to its features, label and weight."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from nasa_connectors.errors import Unusable
from nasa_connectors.events import envelopes, values
from nasa_connectors.events.advice import Advisor
from nasa_connectors.events.flattening import flatten
from nasa_connectors.events.limits import MAX_CATEGORY, MAX_VALUES
from nasa_connectors.events.options import EventOptions

if TYPE_CHECKING:
    import numpy as np

Sample = tuple[dict[str, Any], Any, float]

_PLAIN_TYPES = frozenset({float, int, bool})
_PAIR = frozenset({"x", "y", "w"})
_LEFT_OUT: Any = object()
_MAX_REMEMBERED = 2 * MAX_VALUES


class Sampler:
    """Split events into samples. What it remembers only saves time and repeats of warnings.

    Parameters
    ----------
    options
        Which field is what.
    read_label
        Gives a label as the model takes it, or None if it is missing; raises `Unusable`.
    keep_text
        Hand on dates and long text too, for transformers to make features of.
    """

    def __init__(
        self, options: EventOptions, read_label: Callable[[Any], Any], keep_text: bool = False
    ) -> None:
        self.advisor = Advisor(options)
        self._options = options
        self._target, self._weight = options.target, options.weight
        self._read_label = read_label
        self._keep_text = keep_text
        self._roles: dict[str, str] = {}
        self._numeric: set[str] = set()  # plain features that have held a number
        self._textual: set[str] = set()  # and those that have held text

    def sample(self, event: dict[str, Any]) -> Sample:
        """Give the features, the label or None, and the weight. The event is used up."""
        label = weight = None
        if "x" in event and self._is_pair(event):
            event, label, weight = self._open_pair(event)
        # Nearly every event of a clean stream is ready once its label is out, and stays as it is.
        x = event.copy()
        y = x.pop(self._target, None)  # type: ignore[arg-type]
        w = x.pop(self._weight, None)  # type: ignore[arg-type]
        if not (self._numeric.issuperset(x) and _PLAIN_TYPES.issuperset(map(type, x.values()))):
            x = flatten(event)
            y, w = x.pop(self._target, y), x.pop(self._weight, w)  # type: ignore[arg-type]
            x = self._features(x)
        y = self._read_label(y if label is None else label)
        w = 1.0 if w is None and weight is None else _read_weight(weight if w is None else w)
        if self.advisor.remaining:
            self._watch(x, event)
        return x, y, w

    def columns(
        self, names: Sequence[str], table: "np.ndarray"
    ) -> "tuple[list[str], np.ndarray, np.ndarray, np.ndarray | None] | None":
        """Split rows of numbers as `sample` would split each; None if they need `sample` itself."""
        import numpy as np

        if self._target not in names or len(set(names)) < len(names):
            return None
        if not envelopes.MARKS.isdisjoint(set(names) - {"op", "payload"}):
            return None
        features = [name for name in names if name not in (self._target, self._weight)]
        if any(self._role(name) == "categorical" for name in features):
            return None
        try:
            flatten(dict.fromkeys(names))
            for row in table[: self.advisor.remaining].tolist():
                self.sample(dict(zip(names, row, strict=True)))
        except Unusable:
            return None
        features = [name for name in features if self._role(name) == "plain"]
        position = {name: i for i, name in enumerate(names)}
        x = table.take([position[name] for name in features], axis=1)
        w = table[:, position[self._weight]] if self._weight in position else None
        self._numeric.update(n for n, v in zip(features, x[0], strict=True) if v == v)
        y = table[:, position[self._target]]
        return features, x, y, None if w is None else np.where(np.isnan(w), 1.0, w)

    def no_label(self) -> str:
        """Say why an event has no label."""
        if self._target is None:
            return "no label: name its field with --target"
        return f"no label in {self._target!r}"

    def _is_pair(self, event: dict[str, Any]) -> bool:
        if not isinstance(event["x"], dict | list):
            return False
        if self._target is None or self._target == "y":
            return True
        if self._target in event or self._target.partition(".")[0] in event:
            return False
        return "y" in event or _PAIR.issuperset(event)

    def _open_pair(self, event: dict[str, Any]) -> tuple[dict[str, Any], Any, Any]:
        weight = self._weight if self._weight in event else "w"
        if weight in event:
            self.advisor.note_name(weight)
        if not _PAIR.issuperset(event):
            for name in event:
                if name not in _PAIR and name != weight and self._role(name) != "ignored":
                    self.advisor.warn(name, 'is outside "x", and is left out')
        x = event["x"]
        return x if isinstance(x, dict) else {"x": x}, event.get("y"), event.get(weight)

    def _features(self, flat: dict[str, Any]) -> dict[str, Any]:
        if len(self._roles) > _MAX_REMEMBERED:
            self._roles, self._numeric, self._textual = {}, set(), set()
        x = {}
        numeric = self._numeric
        for name, value in flat.items():
            if name not in numeric or type(value) not in _PLAIN_TYPES:
                value = self._feature(name, value)
            if value is not _LEFT_OUT:
                x[name] = value
        return x

    def _feature(self, name: str, value: Any) -> Any:
        role = self._role(name)
        if role == "ignored":
            return _LEFT_OUT
        if role == "categorical":
            text = values.category(value)
            return _LEFT_OUT if text is None else self._short(name, text)
        value = values.read(value)
        if value is None:
            return None
        if isinstance(value, int | float):
            if name not in self._numeric:
                self._numeric.add(name)
                self.advisor.note_number(name, value)
        elif not self._keep_text:
            value = self._text(name, value)
        if name in self._textual and name in self._numeric:
            self.advisor.warn(
                name,
                "holds both numbers and text: the numbers are learned as a quantity and each text "
                "as a category; if all are categories, name it in --categorical",
            )
        return value

    def _text(self, name: str, value: Any) -> Any:
        if isinstance(value, str) and len(value) > MAX_CATEGORY:
            return self._short(name, value)
        if values.is_date(value):
            self.advisor.warn(
                name,
                "holds dates or times, which are left out: send what matters (an hour, an age) "
                "as a number, or name it in --categorical or --ignore",
            )
            return _LEFT_OUT
        if not isinstance(value, str):
            self.advisor.warn(name, f"holds {type(value).__name__} values, which are left out")
            return _LEFT_OUT
        if values.is_formatted_number(value):
            raise Unusable(
                f"{name!r} holds {values.shown(value)}, which could be a number or a category: "
                "send plain numbers such as 1234.5, or name it in --categorical or --ignore"
            )
        self._textual.add(name)
        return value

    def _short(self, name: str, text: str) -> Any:
        if len(text) <= MAX_CATEGORY or self._keep_text:
            return text
        self.advisor.warn(
            name,
            f"holds text of over {MAX_CATEGORY} characters, which is left out: "
            "to learn from its words, use a river pipeline",
        )
        return _LEFT_OUT

    def _role(self, name: str) -> str:
        role = self._roles.get(name)
        if role is None:
            role = self._roles[name] = self._options.role(name)
            self.advisor.note_name(name)
        return role

    def _watch(self, x: dict[str, Any], event: dict[str, Any]) -> None:
        for name in (self._target, self._weight):
            if name is not None and (name in event or name.partition(".")[0] in event):
                if name in event or name in flatten(event):
                    self.advisor.note_name(name)
        self.advisor.watch({} if self._keep_text else x)


def _read_weight(value: Any) -> float:
    weight = values.number(value, "weight")
    if weight is not None and weight < 0:
        raise Unusable(f"the weight {weight} is negative")
    return 1.0 if weight is None else weight
