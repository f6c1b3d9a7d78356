from tests.live.conftest import receiver as receiver
