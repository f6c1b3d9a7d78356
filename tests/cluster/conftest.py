import pytest

from tests.live.conftest import receiver as receiver

pytest.importorskip("confluent_kafka")
