"""Which receivers get which messages."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

from stream_cliques.errors import MissingExtraError, SettingsError, shown
from stream_cliques.model.events import Event
from stream_cliques.model.toml_files import nearest
from stream_cliques.options import Target
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.publish.delivery.receivers import NOTIFY_VARIABLE, Receiver, open_receivers, urls_in
from stream_cliques.publish.health.problems import Problem


class Routing:
    """A rule that names no receivers has the watch's own. Those get its health too, or else everyone does.

    A collector learns its rules only as it runs, and must not stop for one whose receiver it lacks. The
    alerts for such a receiver wait in the outbox under the name of its variable, which is `unset`.
    """

    def __init__(
        self, own: Target | Iterable[Target], options: PipelineOptions, *, is_collected: bool = False
    ) -> None:
        self._display, self._receivers = options.display, dict[str, Receiver]()
        self._is_collected, self.unset = is_collected, dict[str, str]()  # with the reasons
        self.heirs: dict[str, list[str]] = {}  # the receivers' keys, by the variable that gives them
        defaults = self._keys([own] if isinstance(own, str) or callable(own) else own)
        self._names = {rule.name: [] if options.is_dry_run else list(rule.notify) for rule in options.rules}
        self._of_rule = {rule: self._named(rule, names) or defaults for rule, names in self._names.items()}
        self._usual = defaults or list(self._receivers)
        self._before: dict[str, list[str]] = {}  # each rule's, until a restart or a reload
        if options.notify_health and not (self._receivers or self.unset or options.is_dry_run):
            raise SettingsError("--notify-health tells the receivers, but there is none. Give --notify.")
        if self._receivers and not (options.rules or options.notify_health or is_collected):
            raise SettingsError(
                "--notify sends alerts, but there is no rule. Give --alert-people or --rules."
            )

    def _keys(self, targets: Iterable[Target]) -> list[str]:
        opened = {each.key: each for each in open_receivers(targets, self._display)}
        self._receivers |= opened
        return list(opened)

    def _named(self, rule: str, names: list[str]) -> list[str]:
        keys = []
        for name in names:
            variable = f"{NOTIFY_VARIABLE}_{name.upper().replace('-', '_')}"
            try:
                self.heirs[variable] = self._keys(_urls_of(rule, name, variable))
            except (SettingsError, MissingExtraError) as error:
                if not self._is_collected:
                    raise
                self.unset[variable] = str(error)
            keys += self.heirs.get(variable, [variable])
        return list(dict.fromkeys(keys))

    @property
    def problems(self) -> list[Problem]:
        texts = (
            f"Alerts are kept until the collector is started again: {why}" for why in self.unset.values()
        )
        return [{"cause": "rule", "message": text, "devices": []} for text in texts]

    @property
    def rules(self) -> list[str]:
        return list(self._names)

    @cached_property
    def forgetful(self) -> set[str]:
        """The keys of those that must be reminded of what is open."""
        return {key for key, receiver in self._receivers.items() if receiver.forgets}

    @property
    def receivers(self) -> list[Receiver]:
        return list(self._receivers.values())

    def keys_for(self, message: Event) -> list[str]:
        rule = message.get("rule", "")
        if message.get("reason") == "rule changed" and rule in self._before:  # only they have heard of it
            return [key for key in self._before[rule] if key in self._receivers or key in self.unset]
        return self._of_rule.get(rule, self._usual)

    def newcomers_for(self, alert: Event) -> list[str]:
        """Those of an open incident's receivers that were none when it fired."""
        keys = self.keys_for(alert)
        return [key for key in keys if key not in self._before.get(alert["rule"], keys)]

    def state(self) -> dict[str, Any]:
        return {"receivers": self._of_rule, "notify": self._names}

    def follow(self, state: dict[str, Any]) -> None:
        """Take over from an earlier routing.

        The receivers of a rule that has gone are owed its resolutions.
        """
        for rule, names in state.get("notify", {}).items():
            if rule not in self._names:
                unset = dict(self.unset)
                with suppress(SettingsError):
                    self._named(rule, names)
                self.unset = unset
        self._before = {
            rule: [heir for key in keys for heir in self.heirs.get(key, [key])]
            for rule, keys in state.get("receivers", {}).items()
        }


def _urls_of(rule: str, name: str, variable: str) -> list[str]:
    if urls := urls_in(variable):
        return urls
    close = nearest(variable, [each for each in os.environ if each.startswith(f"{NOTIFY_VARIABLE}_")], 0.9)
    raise SettingsError(
        f"the rule {shown(rule)} notifies {shown(name)}, which has no URL. Set {variable}."
        + (f" There is a {close}." if close else "")
    )
