"""The user's choice among the sheets, columns, areas or tiers that one file holds."""

from collections.abc import Sequence

from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.headings import words

_LISTED = 40


class Choice:
    def __init__(self, text: str | None = None, option: str = "") -> None:
        """Several names may be given, with commas. With no `option`, the user cannot choose."""
        self._text, self._option = text or "", option
        self._names = [x.strip() for x in (self._text, *self._text.split(",")) if x.strip()]
        self.made: list[str] = []

    def find(self, names: Sequence[str]) -> int | None:
        """The one that is named in full, or else the only one that has all the words given."""
        left = [own for own in self._names if not self._is_used(own)]
        for exact in (True, False):
            for own in left:
                found = [k for k, name in enumerate(names) if _matches(own, name, exact)]
                if len(found) == 1:
                    self.made.append(own)
                    return found[0]
        return None

    def pick(self, names: Sequence[str], what: str, place: str) -> int:
        found = self.find(names)
        if found is None and len(names) > 1:
            raise self.refusal(names, what, place)
        return found or 0

    def refusal(self, names: Sequence[str], what: str, place: str) -> InputError:
        shown = ", ".join(f"'{name}'" for name in names[:_LISTED]) + ", ..." * (
            len(names) > _LISTED
        )
        example = ",".join([*self.made, "NAME"])
        can_choose = self._option and len(set(names)) == len(names)
        cure = f'Choose one with {self._option} "{example}"' if can_choose else "Keep only one"
        return InputError(f"{place}: there are several {what}: {shown}. {cure}.")

    def require_used(self, names: Sequence[str], place: str) -> None:
        if unused := [own for own in self._names[1:] if not self._is_used(own)]:
            known = ", ".join(f"'{name}'" for name in names[:_LISTED])
            raise InputError(
                f"{self._option}: '{unused[0]}' names nothing in {place}, which has {known}."
            )

    def _is_used(self, own: str) -> bool:
        return own in self.made or self._text.strip() in self.made


def _matches(own: str, name: str, exact: bool) -> bool:
    return plain(own) == plain(name) if exact else bool(words(own)) and words(own) <= words(name)
