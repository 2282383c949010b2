import pytest

import fermiscope as fs
from fermiscope._report._plots import energy_plot


@pytest.mark.parametrize("span", [(3500, 9000), (1100, 2900), (110, 1900), (150, 10**7)])
def test_the_axis_of_shots_has_enough_labels(span):
    curve = [(shots, fs.Estimate(1.0, 0.1)) for shots in span]
    for panel in energy_plot(curve, curve, 1.0).axes:
        low, high = panel.get_xlim()
        assert 3 <= sum(low <= tick <= high for tick in panel.get_xticks()) <= 8
