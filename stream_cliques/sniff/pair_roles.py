"""The reading as pairs that a search takes where no --columns are given. In doubt it stops, and asks."""

from collections.abc import Sequence
from dataclasses import replace

from stream_cliques.errors import ContactError, shown
from stream_cliques.read.column_names import find_name, listed_names, pair_columns, time_columns
from stream_cliques.read.reading import Reading
from stream_cliques.read.roles import Roles
from stream_cliques.read.sample import DoubtfulLog, Sample
from stream_cliques.sniff import misreadings
from stream_cliques.sniff.coordinates import may_name_coordinates
from stream_cliques.sniff.lists_and_ends import peer_columns
from stream_cliques.sniff.pairs import hardly_varies, is_implausible, plausible_roles
from stream_cliques.sniff.rival_times import names_day
from stream_cliques.sniff.sightings import columns_with_values, suggest

_TELLING_ROWS = 3  # fewer at the start of a feed may be strays


def guessed_roles(sample: Sample, reading: Reading) -> Roles:
    return _inferred_roles(_without_extras(sample, reading), reading)


def _without_extras(sample: Sample, reading: Reading) -> Sample:
    """The sample with a column such as the site's left blank, so that it is not taken for a node."""
    if not reading.extra:
        return sample
    names = sample.names or ()
    places = {
        int(name) - 1 if name.isdecimal() and name not in names else find_name(name, names)
        for role, name in reading.extra.items()
        if "*" not in name and role != "devices"  # a device is often one of the nodes
    }
    blanked, *rows = (
        ["" if place in places else cell for place, cell in enumerate(row)] for row in (names, *sample.rows)
    )
    return replace(sample, names=blanked if sample.names else None, rows=rows)


def _untimed_roles(names: Sequence[str] | None) -> Roles:
    if names is None:
        return Roles(0, 1, 2)
    others = [place for place, name in enumerate(names) if name and place not in time_columns(names)]
    pairs = pair_columns(names)
    if not pairs and len(others) != 2:
        raise ContactError(f"cannot tell the nodes from {listed_names(names)}. Give --columns u=a,v=b.")
    u, v = pairs[0] if pairs else others
    return Roles(u, v, len(names))


def _inferred_roles(sample: Sample, reading: Reading) -> Roles:
    options, peers = reading.options, peer_columns(sample)
    doubt = DoubtfulLog if len(sample.rows) >= _TELLING_ROWS else ContactError
    if may_name_coordinates(sample.names or ()) and (fixes := suggest(sample, options)) and fixes.has_points:
        raise doubt(
            f"{sample.source}: its rows seem to be positions. {sample.beginning}\n  Give {fixes.call}"
        )
    if reading.clock is not None:
        return Roles(peers[0], peers[2], sample.width) if peers else _untimed_roles(sample.names)
    readings = plausible_roles(sample.names, sample.rows, sample.width, options, peers and peers[:2])
    is_clear = len(readings) == 1
    readings = [
        each for each in readings if peers or not is_implausible(each, sample.names, sample.rows, options)
    ]
    if peers:
        readings = [replace(roles, v=peers[2]) for roles in readings]
    elif found := misreadings.other_shape(sample, readings, options):
        what, _, remedy = found.partition("\n")
        raise doubt(f"{sample.source}: {what} {sample.beginning}\n  {remedy}")
    if is_clear and readings:
        return readings[0]
    if sample.is_feed and sample.names is None and Roles(0, 1, 2) in readings:
        return Roles(0, 1, 2)
    if reading.roles is not None and reading.roles in readings and sample.names is None:
        return reading.roles
    if sample.names:
        readings = [
            each for each in readings if not hardly_varies(sample.joined([*map(int, each.time_keys)]))
        ]
    sharing = [each for each in readings if peers or misreadings.could_be_pair(sample, each)]
    suggestion = None if peers else suggest(sample, options)
    lone = misreadings.lone_node(sample, options)
    if suggestion is not None and not sharing and (suggestion.is_sure or not readings):
        raise doubt(
            f"{sample.source}: {lone}its rows seem to say who was seen where. {sample.beginning}\n"
            f"  Give {suggestion.call}"
        )
    # Among many named columns, two that share no value are hardly ever the nodes.
    if offered := sharing if sample.names and (sharing or sample.width > 4) else readings:
        calls = _offers(sample, offered)
        calls += [f"for sightings, {suggestion.call}"] if suggestion is not None and not sharing else []
        raise doubt(
            f"{sample.source}: its columns can be read in more than one way. {sample.beginning}\n"
            f"  Say which is meant: {' or '.join(calls)}{_about_days(offered, sample)}"
        )
    if sample.width < 3:
        raise ContactError(
            f"{sample.source}: a contact needs three columns, for two nodes and a time, but the rows have "
            f"{sample.width}. {sample.beginning}\n  Check the file, or give --delimiter or --skip-lines."
        )
    contents = f"Its columns hold:{columns_with_values(sample)}" if sample.names else sample.beginning
    raise (doubt if readings or lone else ContactError)(
        f"{sample.source}: {lone}the reader cannot find two columns of nodes and one of times (numbers, or "
        "dates such as "
        f"2024-03-14T09:30:00). {contents}\n"
        "  Give the roles, as in --columns u,v,_,t or node=who,place=where,t=when, and any unusual spelling "
        "with --time-format."
    )


def _offers(sample: Sample, readings: Sequence[Roles]) -> list[str]:
    """The calls that make sense. Two pairs of names, as in `house1,member1,house2,member2`, may be one."""
    offers = list(readings[:6])
    pairs = pair_columns(sample.names or ())
    if len(pairs) == 2 and len({*pairs[0], *pairs[1]}) == 4:
        (u, v), (more_u, more_v) = pairs
        joined = (replace(each, u=u, v=v, more_u=(more_u,), more_v=(more_v,)) for each in offers)
        offers = [*dict.fromkeys(joined), *offers]
    return list(map(sample.call, offers))


def _about_days(readings: Sequence[Roles], sample: Sample) -> str:
    """No choice of columns is right for a time that starts again each day."""
    times = {int(roles.t) for roles in readings if roles.clock is None}
    days = [sample.names[t] for t in times if names_day(sample.names[t])] if sample.names else []
    if len(times) < 2 or not days:
        return ""
    return (
        f"\n  If the other column starts again with each {shown(days[0])}, neither is the whole time. "
        "Add them up in one column, or keep one day with --where."
    )
