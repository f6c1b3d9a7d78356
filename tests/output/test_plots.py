"""What the pictures hold."""

import io
import sys

import numpy as np
import pytest

from stream_cliques import (
    Clique,
    MissingExtraError,
    clique_table,
    gathering_table,
    maximal_cliques,
    plot_cliques,
    plot_sweep,
    sweep,
)
from stream_cliques.cli import main
from tests.conftest import ROOT

OFFICE = ROOT / "examples" / "office-day.csv"


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png")
    return figure.axes


def test_each_member_has_a_band_in_the_colour_of_its_largest_clique():
    timeline, sizes, *_ = drawn(plot_cliques([Clique(("a", "b"), 0, 100), Clique(("a", "b", "c"), 40, 60)]))
    picture = timeline.images[0].get_array().filled(0)
    rows = dict(zip((label.get_text() for label in timeline.get_yticklabels()), picture, strict=True))
    quarter = picture.shape[1] // 4
    assert {name: list(row[quarter : 4 * quarter : quarter]) for name, row in rows.items()} == {
        "a": [2, 3, 2],
        "b": [2, 3, 2],
        "c": [0, 3, 0],
    }
    assert [bar.get_height() for bar in sizes.patches] == [1, 1]


@pytest.mark.slow
def test_cliques_tables_and_frames_give_one_picture_with_local_times():
    table = clique_table(OFFICE, "5m", 3)
    sources = maximal_cliques(OFFICE, "5m", 3), table, table.to_pandas()
    timelines = [drawn(plot_cliques(source))[0] for source in sources]
    for timeline in timelines:
        assert np.array_equal(timeline.images[0].get_array(), timelines[0].images[0].get_array())
        assert [label.get_text() for label in timeline.get_xticklabels()][:2] == ["10:00", "11:00"]


def test_labels_are_drawn_as_they_are():
    labels = ("$x$", r"$\frac$", "<b>", "_under")
    timeline = drawn(plot_cliques([Clique(labels, 0, 0)], title=r"$\frac$"))[0]
    assert {label.get_text() for label in timeline.get_yticklabels()} == set(labels)
    assert not any(label.get_parse_math() for label in timeline.get_yticklabels())


def test_the_caption_says_what_is_left_out():
    figure = plot_cliques([Clique((node, node + 1), node, node + 5) for node in range(0, 1000, 2)])
    assert "the 700 nodes with least time" in figure.get_supxlabel()
    assert "No cliques" in plot_cliques([]).texts[-1].get_text()


@pytest.mark.slow
def test_the_panels_have_a_line_for_each_delta():
    rows = sweep(
        OFFICE, "1m,5m", "3..4", engine="reference", min_size=2, where="time<2026-03-10T12:00:00+01:00"
    )
    figure = plot_sweep(rows)
    assert len(drawn(figure)) == 4
    assert [text.get_text() for text in figure.legends[0].texts] == ["1m", "5m"]
    assert list(figure.axes[3].lines[1].get_ydata()) == [row.iterations for row in rows[2:]]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_ending_picks_the_format(tmp_path, name, start):
    assert main(["replay", str(OFFICE), "--delta", "5m", "--summary", "--plot", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_without_matplotlib_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(MissingExtraError, match=r"pip install 'stream-cliques\[plot\]'"):
        plot_cliques([])


def test_plots_go_into_given_axes_and_a_sweep_may_be_a_data_frame():
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure

    import stream_cliques as sc

    log = [("a", "b", 0), ("a", "c", 1), ("b", "c", 1), ("a", "b", 2)]
    figure = Figure()
    timeline, counts, *three = figure.subplots(5)
    assert sc.plot_cliques(sc.clique_table(log, 2), ax=timeline, title="Ward 3") is figure
    assert (len(timeline.images), timeline.get_title("left")) == (1, "Ward 3")
    rows = sc.sweep(log, [1, 2], [1, 2])
    assert sc.plot_sweep(pd.DataFrame(rows), ax=counts) is figure
    assert [list(line.get_ydata()) for line in counts.lines] == [
        [row.cliques for row in rows[n : n + 2]] for n in (0, 2)
    ]
    sc.plot_sweep(pl.DataFrame(rows).drop("overflow", "time_unit"), ax=three)
    assert [len(each.lines) for each in three] == [2, 2, 2]
    with pytest.raises(sc.SettingsError, match="Axes"):
        sc.plot_sweep(rows, ax=figure)


def test_a_table_of_gatherings_is_drawn_as_gatherings_and_a_notebook_gets_a_picture():
    figure = plot_cliques(gathering_table(OFFICE, "4m", 3, step=20))
    texts = [each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))]
    assert any("gathering" in text for text in texts)
    assert not any("clique" in text.lower() for text in texts)
    assert figure._repr_png_().startswith(b"\x89PNG")
