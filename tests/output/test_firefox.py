"""The live page in a second browser."""

import pytest

from stream_cliques import Rule
from tests.live.helpers import together, until
from tests.live.test_server import serving
from tests.output.firefox import firefox

pytestmark = pytest.mark.slow


def test_a_phone_with_firefox_follows_an_incident_and_sees_the_watch_stop(tmp_path):
    people = [f"Alexandra Montgomery-Featherstone {number}" for number in range(10, 26)]
    with firefox(tmp_path) as browser:

        def text(selector):
            return browser.value(f"document.querySelector('{selector}')?.innerText ?? ''")

        with serving(rules=Rule("crowd", people=5, cooldown=500)) as feed:
            browser.open(feed.url, width=390)
            feed.send(*together(people, [0, 1]))
            until(lambda: "and 11 more" in text("#incidents"))
            browser.value("document.querySelector('#incidents button').click()")
            assert people[-1] in text("#incidents")
            feed.send(("x", "y", 100))
            until(lambda: text("#incidents .pill") == "cooling")
            assert browser.value("document.documentElement.scrollWidth") <= 390
        until(lambda: "does not answer" in text("#stopped"))
