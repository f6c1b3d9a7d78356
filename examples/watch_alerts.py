"""Back-test a rule on the example log. A broker's URL in place of the path makes it live."""

from pathlib import Path

from stream_cliques import Rule, watch

LOG = Path(__file__).with_name("office-day.csv")
CROWD = Rule("crowd", people=5, held_for="2m")

with watch(LOG, delta="2m", gamma=2, rules=[CROWD], events="alert") as feed:
    for alert in feed:
        print(f"{alert['at']:%H:%M} {alert['state']}: {', '.join(alert['members'])}")
