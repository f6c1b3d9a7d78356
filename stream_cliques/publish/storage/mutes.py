"""The mutes in a state file, as the mute command changes them while a watch runs."""

import json
from typing import NamedTuple

from stream_cliques.alerts.mutes import Mute
from stream_cliques.errors import SettingsError, shown
from stream_cliques.model.toml_files import nearest
from stream_cliques.publish.storage.store import Store, site_name

POLL_SECONDS = 0.2  # a watch sends no alert without having read the mutes within this time


class Known(NamedTuple):
    rules: list[str]
    sites: list[str]


def known_to(store: Store) -> Known:
    with store.transaction() as db:
        noted = dict(db.execute("SELECT name, value FROM settings"))
        sites = [site_name(name) for (name,) in db.execute("SELECT name FROM checkpoint")]
    sites += json.loads(noted.get("sites", "[]"))  # a collector has no checkpoints of sites
    return Known(json.loads(noted.get("rules", "[]")), list(filter(None, sites)))


def check_is_known(kind: str, name: str, known: list[str]) -> None:
    if name not in known:
        close = nearest(name, known, 0.6)
        some = ", ".join(shown(each, 40) for each in known[:20]) or "none"
        advice = f"Did you mean {shown(close)}?" if close else f"Its {kind}s are: {some}."
        raise SettingsError(f"the watch has no {kind} {shown(name)}. {advice}")


def add_mute(store: Store, rule: str | None, site: str | None, now: float, seconds: float) -> Mute:
    with store.transaction() as db:
        db.execute("DELETE FROM mutes WHERE until <= ?", (now,))
        row = db.execute(
            "INSERT INTO mutes (rule, site, until) VALUES (?, ?, ?)", (rule, site, now + seconds)
        )
        return Mute(row.lastrowid or 0, rule, site, now + seconds)


def lift_mutes(store: Store, mutes: list[Mute]) -> None:
    with store.transaction() as db:
        db.executemany("DELETE FROM mutes WHERE id = ?", [(each.id,) for each in mutes])
