from stream_cliques.replay import stopwatch


def test_the_time_spent_waiting_for_the_reader_is_not_the_engines(monkeypatch):
    monkeypatch.setattr(stopwatch.time, "perf_counter", iter([10.0, 13.0]).__next__)
    watch = stopwatch.Stopwatch()
    with watch.running(waited=lambda: 1.25):
        pass
    monkeypatch.undo()
    assert watch.seconds == 1.75
