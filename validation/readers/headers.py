"""What a column's header says: its name, its unit, and perhaps a time."""

import re
import unicodedata
from dataclasses import dataclass

from mastereq import units

_LENGTH = {"length", "lengths", "len", "lange", "laenge", "longueur"}
_SHORT_LENGTH = {"l", "x"}
_TIME = {"t", "time", "times", "zeit", "temps", "timepoint"}
_TIME_QUALIFIERS = {"elapsed", "sim", "simulation", "point", "stamp", "observation", "output"}
_DURATION = {"catastrophe", "lifetime", "lifetimes", "duration", "durations", "tau"}
_THING = {"fiber", "fibre", "mt", "microtubule", "sample", "track", "filament", "trajectory"}
_ID = {"id", "identity", "index", "number", "no", "nr"}
_AT_TIME = re.compile(
    r"(?<![a-z\d.,])(?P<t>(?:t|time)\s*[=_:]?\s*)?(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
    r"[\s_]*(?P<unit>[a-z]+)?"
)


def plain(text: str) -> str:
    """Text for comparing names: lower case, one kind of µ and of space, and no accents."""
    text = unicodedata.normalize("NFKD", text).casefold().replace("μ", "u")
    return " ".join("".join(c for c in text if not unicodedata.combining(c)).split())


@dataclass(frozen=True)
class Header:
    """One column's header as typed; empty if there is none."""

    text: str

    def unit(self, dimension: units.Dimension) -> float | None:
        """The size of the unit in "length (um)", "length [nm]", "length_um" or "length / um"."""
        bracketed = re.findall(r"[(\[{]\s*(?:in\s+)?([^)\]}]*?)\s*[)\]}]", self.text)
        words = re.findall(r"[^\W\d_]+|\d+", self.text)
        # "um/s" ends in a unit of time, and is none.
        per = len(words) > 1 and "/" in self.text and units.common_unit(words[-2], units.LENGTH)
        last = [] if per or len(words) < 2 else words[-1:]
        if dimension == units.LENGTH and not per and self.time is not None:
            last = words
        sizes = (units.common_unit(word, dimension) for word in [*bracketed, *last])
        return next((size for size in sizes if size), None)

    @property
    def words(self) -> list[str]:
        """The name's words, without what is in brackets and without a unit at the end."""
        name = re.sub(r"[(\[{].*?[)\]}]", " ", re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])", " ", self.text))
        words = re.findall(r"[^\W_]+", plain(name))
        kinds = (units.LENGTH, units.TIME)
        if len(words) > 1 and any(units.common_unit(words[-1], kind) for kind in kinds):
            words = words[:-2] if words[-2] == "in" else words[:-1]
        return words

    @property
    def time(self) -> tuple[float, float | None] | None:
        """The number and the unit's size in "50 s", "t=50" or "length at 2 min"."""
        text = plain(self.text)
        for match in _AT_TIME.finditer(text):
            size = units.common_unit(match["unit"] or "", units.TIME)
            if size or match["t"] or match["number"] == text:
                after = re.match(r"\s*[(\[]\s*(\w+)", text[match.end("number") :])
                size = size or (units.common_unit(after[1], units.TIME) if after else None)
                return float(match["number"].replace(",", ".")), size
        return None

    @property
    def is_length(self) -> bool:
        return bool(_LENGTH & set(self.words)) or " ".join(self.words) in _SHORT_LENGTH

    @property
    def is_just_length(self) -> bool:
        return " ".join(self.words) in _LENGTH

    @property
    def is_time(self) -> bool:
        words = set(self.words)
        return bool(words & _TIME) and words <= _TIME | _TIME_QUALIFIERS

    @property
    def is_duration(self) -> bool:
        words = set(self.words)
        return bool(words & (_DURATION | _TIME)) and not words & {*_LENGTH, "rate", "frequency"}

    @property
    def is_frame(self) -> bool:
        return (
            bool(self.words) and self.words[0] in ("frame", "slice", "step") and len(self.words) < 3
        )

    @property
    def is_id(self) -> bool:
        return bool(self.words) and set(self.words) <= _THING | _ID

    @property
    def is_count(self) -> bool:
        counts = {"count", "counts", "frequency", "freq", "n", "probability", "density", "cdf"}
        return bool(set(self.words) & counts)

    @property
    def is_known(self) -> bool:
        return self.is_length or self.is_duration or self.time is not None
