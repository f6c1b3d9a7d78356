"""The table of shapes. Each says which roles and options it has, and how its rows become contacts.

The pairers load NumPy, so they are imported only when a log is read.
"""

from collections.abc import Collection, Iterator
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING

from stream_cliques.errors import SettingsError, shown
from stream_cliques.read.shapes.options import ENDINGS, SIGNALS, ShapeOptions

if TYPE_CHECKING:
    from stream_cliques.model.batch import Batch, Ints
    from stream_cliques.model.labels import Labels
    from stream_cliques.read.shapes.pairer import Pairer


class Shape:
    """A row of two nodes, or of a node and a list of its peers. The other shapes say how they differ."""

    name = "pairs"
    words = "u", "v"  # in --columns, for the two fields that a row has beside its time
    has_two_nodes = True
    has_place = False  # the second field is a place
    has_points = False  # further fields are coordinates
    lists_members = False  # both fields are the same list
    counted_as: str | None = None  # in a watch's totals, where rows are counted beside the contacts they make

    @property
    def fields(self) -> int:
        """Of a row, with its time."""
        return len({*self.words}) + 1

    def check(self, options: ShapeOptions) -> None:
        _refuse_radius(options)
        given = {"within": options.within is not None, "until-next": options.until_next}
        for flag, is_given in (given | {name: getattr(options, name) for name in SIGNALS}).items():
            if is_given:
                raise SettingsError(
                    f"--{flag} is for sightings{' and positions' * (flag == 'within')}. Give --columns "
                    "node=who,place=where,t=when."
                )

    def title(self, roles: Collection[str], has_list: bool) -> str:
        """What a user calls such rows."""
        if has_list:
            return "lists of peers"
        if "up_down" in roles:
            return "up and down events"
        return "contacts" if set(ENDINGS).isdisjoint(roles) else "lasting contacts"

    def expanded(self, rows: "Batch", names_devices: bool) -> "Iterator[tuple[Batch, Ints | None]]":
        """The pairing that needs no other row. Each piece comes with the rows that it was made from."""
        yield rows, None

    def pairer(self, options: ShapeOptions, labels: "Labels") -> "Pairer":
        """The pairing that needs the rows in time order."""
        from stream_cliques.read.shapes.ups import Pairs

        return Pairs(labels, options.max_stay_moment)

    def __reduce__(self) -> str:
        """So that a cluster's workers get their own row of the table, and not a copy."""
        return self.name.upper()


class _Groups(Shape):
    name, words = "groups", ("members", "members")
    has_two_nodes, lists_members = False, True

    def title(self, roles: Collection[str], has_list: bool) -> str:
        return "group rows"

    def expanded(self, rows: "Batch", names_devices: bool) -> "Iterator[tuple[Batch, Ints | None]]":
        from stream_cliques.read.shapes.groups import member_pairs

        return member_pairs(rows, names_devices)


class _Sightings(Shape):
    name, words = "sightings", ("node", "place")
    has_two_nodes, has_place, counted_as = False, True, "sightings"

    def check(self, options: ShapeOptions) -> None:
        _refuse_radius(options)
        if options.strongest is not None and options.nearest is not None:
            raise SettingsError("--strongest and --nearest each choose among places. Give one.")
        if options.until_next and options.ending:
            raise SettingsError(
                "--until-next says how long a stay lasts. Leave out --end, --duration and --up-down."
            )
        if not options.lasts and options.within is None:
            raise SettingsError(
                "sightings need --within: how soon after each other two nodes must be seen at a place to "
                "be in "
                "contact, such as 30s. For stays, give --end, --duration, --up-down or --until-next instead."
            )
        if options.lasts and (options.weight or options.within_moment or options.compares_places):
            raise SettingsError("stays take no --weight, --within, --strongest or --nearest. Leave that out.")

    def title(self, roles: Collection[str], has_list: bool) -> str:
        return "sightings" if {*ENDINGS, "until_next"}.isdisjoint(roles) else "stays"

    def pairer(self, options: ShapeOptions, labels: "Labels") -> "Pairer":
        if options.until_next or options.up_down or (options.ending and options.max_stay is not None):
            from stream_cliques.read.shapes.visits import Visits

            return Visits(labels, options)
        from stream_cliques.read.shapes.sightings import Sightings

        sightings = Sightings(labels, options.within_moment, options.max_nodes)
        if not options.compares_places:
            return sightings
        from stream_cliques.read.shapes.best_places import BestPlaces

        return BestPlaces(options.within_moment // 2, sightings)


class _Positions(Shape):
    name, words = "positions", ("node", "place")
    has_two_nodes, has_place, has_points, counted_as = False, True, True, "fixes"

    def check(self, options: ShapeOptions) -> None:
        if options.lasts or options.weight or options.compares_places or options.max_stay is not None:
            raise SettingsError(
                "a fix is one instant at one spot. Leave out --end, --duration, --up-down, --until-next, "
                "--max-stay, --weight, --strongest and --nearest."
            )
        if (radius := options.radius) is None or options.within is None:
            raise SettingsError(
                "positions need --radius and --within: how near two nodes must be, and how old the other "
                "node's fix may be. `stream-cliques inspect` proposes both."
            )
        if (
            isinstance(radius, bool)
            or not isinstance(radius, Real | Decimal)
            or not 0 <= float(radius) <= 1e16
        ):
            raise SettingsError(
                f"radius is {shown(radius)}, but must be a number of 0 or more: metres for lat and lon, or "
                "else in the unit of x and y."
            )

    def title(self, roles: Collection[str], has_list: bool) -> str:
        return "positions"

    def pairer(self, options: ShapeOptions, labels: "Labels") -> "Pairer":
        from stream_cliques.read.shapes.positions import Positions

        return Positions(labels, options)


def _refuse_radius(options: ShapeOptions) -> None:
    if options.radius is not None:
        raise SettingsError(
            "--radius is for positions. Give --columns node=who,t=when with x=…,y=… or with lat=…,lon=…."
        )


SHAPES = PAIRS, GROUPS, SIGHTINGS, POSITIONS = Shape(), _Groups(), _Sightings(), _Positions()
