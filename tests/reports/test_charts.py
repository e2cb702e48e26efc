import numpy as np
import pandas as pd
import pytest

import ratewright as rw
from ratewright.reports.blocks import Chart, Exhibit, HeatMap, Trace
from tests.reports.samples import level_chart, relativities, rich


def trace(figure, name):
    return next(trace for trace in figure.data if trace.name == name)


def test_a_chart_is_chosen_by_title_word_or_section():
    data = relativities(["A", "B"])
    charts = [level_chart(f"By {name}", data) for name in ("coverage", "vehicle_age", "age")]
    result = {"Frequency": Exhibit("", charts), "Severity": Exhibit("", [level_chart("All", data)])}
    wanted = {None: "By coverage", "AGE": "By age", "vehicle": "By vehicle_age", "Severity": "All"}
    assert {part: rw.plot(result, part).layout.title.text for part in wanted} == wanted
    with pytest.raises(rw.RatewrightError, match=r"'Frequency / By age', 'Severity / All'"):
        rw.plot(result, "territory")


def test_nothing_to_plot():
    with pytest.raises(rw.RatewrightError, match="has no chart"):
        rw.plot(pd.DataFrame({"a": [1]}))
    with pytest.raises(rw.RatewrightError, match="no finite value"):
        rw.plot(Chart("Empty", pd.DataFrame({"x": [1], "y": [np.inf]}), "x", [Trace("y")]))
    with pytest.raises(rw.RatewrightError, match="cannot be shown"):
        rw.plot(3)


def test_levels_stay_levels_in_the_order_given():
    levels = ["10", "0042", "2024-01", "1"]
    data = relativities(levels)
    figure = rw.plot(level_chart("Territory", data))
    assert figure.layout.xaxis.type == "category"
    assert list(figure.layout.xaxis.categoryarray) == levels
    fitted = trace(figure, "Fitted")
    assert list(fitted.y) == data["relativity"].tolist()
    np.testing.assert_allclose(np.add(fitted.y, fitted.error_y.array), data["upper"])
    np.testing.assert_allclose(np.subtract(fitted.y, fitted.error_y.arrayminus), data["lower"])
    assert trace(figure, "Exposure").yaxis == figure.layout.yaxis.overlaying == "y2"


def test_five_thousand_levels_become_the_largest_and_say_so():
    data = relativities([f"{n:05}" for n in range(5000)])
    figure = rw.plot(level_chart("Postcode", data))
    assert list(trace(figure, "Fitted").x) == sorted(data.nlargest(40, "exposure")["level"])
    assert trace(figure, "Fitted").mode == "markers"
    assert "40 largest of 5,000 levels by exposure" in figure.layout.title.subtitle.text


def test_every_age_is_kept():
    figure = rw.plot(level_chart("Age", relativities([str(age) for age in range(18, 101)])))
    assert len(trace(figure, "Fitted").x) == 83


@pytest.mark.parametrize("upper", [4000, np.inf])
def test_a_vast_interval_runs_off_the_chart_and_does_not_flatten_it(upper):
    data = relativities(list("ABCDE"))
    data.loc[1, "upper"] = upper
    figure = rw.plot(level_chart("Class", data))
    fitted, (_, top) = trace(figure, "Fitted"), figure.layout.yaxis.range
    assert data["relativity"].max() < top < 3
    assert fitted.y[1] + fitted.error_y.array[1] > top
    assert "run off the chart" in figure.layout.title.subtitle.text


def test_a_long_curve_is_thinned_but_keeps_its_extremes():
    data = pd.DataFrame({"x": np.arange(100_000), "y": 0.0})
    data.loc[77_777, "y"] = 9
    figure = rw.plot(Chart("Curve", data, "x", [Trace("y")]))
    assert len(figure.data[0].x) < 3010
    assert max(figure.data[0].y) == 9


def test_a_heat_map_keeps_its_cells_and_centre():
    grid = pd.DataFrame([[1.2, np.inf], [0.8, np.nan]], ["2", "10"], [2023, 2024])
    figure = rw.plot(HeatMap("Grid", grid, centre=1))
    assert [list(row) for row in figure.data[0].z] == [[1.2, None], [0.8, None]]
    assert (list(figure.data[0].x), figure.data[0].zmid) == (["2023", "2024"], 1)


def test_the_callers_table_is_untouched():
    data = relativities(["A", "B"]).assign(observed=np.inf)
    before = data.copy()
    rw.plot(level_chart("Class", data))
    pd.testing.assert_frame_equal(data, before)


def test_a_curve_has_a_band():
    assert trace(rw.plot(rich(), "Lorenz"), "Interval").fill == "toself"


def test_rounding_error_is_not_magnified_to_fill_the_chart():
    data = pd.DataFrame({"x": ["A", "B"], "y": [1 - 1e-14, 1 + 2e-14]})
    figure = rw.plot(Chart("Balanced", data, "x", [Trace("y")], reference=1.0))
    assert figure.layout.yaxis.range == pytest.approx((0.9, 1.1))


def test_a_slight_difference_in_experience_does_not_fill_the_chart():
    data = pd.DataFrame({"x": ["F", "M"], "y": [1000, 995], "claims": [30, 40]})
    chart = Chart("Severity", data, "x", [Trace("y"), Trace("claims", "volume")], reference=997.0)
    assert rw.plot(chart).layout.yaxis.range == pytest.approx((895, 1100))
