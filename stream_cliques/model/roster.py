"""Who is behind each label: a name, and a role such as nurse or 5B. Results themselves keep the labels."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from stream_cliques.errors import SettingsError, shown


class Person(NamedTuple):
    name: str | None
    role: str | None


_STRANGER = Person(None, None)


class Roster:
    """Labels are compared as text. An empty roster, which is false, leaves every label as it is."""

    def __init__(self, people: Mapping[str, Person] | None = None) -> None:
        self._people = dict(people or {})
        self._bearers = Counter(person.name for person in self._people.values())

    def __len__(self) -> int:
        return len(self._people)

    def __iter__(self) -> Iterator[str]:
        return iter(self._people)

    def __contains__(self, label: object) -> bool:
        return str(label) in self._people

    def folded(self, fold: Callable[[str], str]) -> "Roster":
        """With its labels spelled as --fold-case and --fold-mac spell the data's."""
        return Roster({fold(label): person for label, person in self._people.items()})

    def name(self, label: object) -> str:
        """The name, or else the label. Namesakes are told apart by their labels."""
        name = self._people.get(str(label), _STRANGER).name
        if name is None:
            return str(label)
        return name if self._bearers[name] == 1 else f"{name} #{label}"

    def role(self, label: object) -> str | None:
        return self._people.get(str(label), _STRANGER).role

    def name_and_role(self, label: object) -> str:
        role = self.role(label)
        return self.name(label) if role is None else f"{self.name(label)} ({role})"

    @property
    def roles(self) -> list[str]:
        return sorted({person.role for person in self._people.values() if person.role is not None})

    def with_roles_spelled_out(self, labels_or_roles: Iterable[object]) -> set[str]:
        """These labels, and those of everybody whose role is among them, in any letter case."""
        given = set(map(str, labels_or_roles))
        roles = {each.casefold() for each in given}
        return given | {
            label for label, (_, role) in self._people.items() if role and role.casefold() in roles
        }

    def label_of(self, label_or_name: str) -> str:
        """The label of the one person who has this name. Anything else is a label already."""
        if label_or_name in self._people:
            return label_or_name
        if self._bearers[label_or_name] > 1:
            labels = [label for label, person in self._people.items() if person.name == label_or_name]
            raise SettingsError(
                f"{len(labels):,} people in the roster are called {shown(label_or_name)}. "
                f"Give the label of one: {', '.join(map(shown, labels[:5]))}{', …' * (len(labels) > 5)}."
            )
        return next((label for label in self._people if self.name(label) == label_or_name), label_or_name)


NO_ROSTER = Roster()
