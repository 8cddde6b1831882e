import numpy as np
import pytest
from scipy.linalg import expm
from support import price

from glwb_dask.model.health import Health, _by_series


def test_mortality_scale_raises_survival_to_a_power_and_keeps_the_mix_of_survivors():
    plain, stressed = Health().transitions(60, 122), Health(mortality_scale=1.3).transitions(60, 122)
    assert stressed[..., -1] == pytest.approx(1 - (1 - plain[..., -1]) ** 1.3)
    assert stressed[..., :-1] / (1 - stressed[..., -1:]) == pytest.approx(plain[..., :-1] / (1 - plain[..., -1:]))


def test_disability_scale_moves_probability_from_staying_into_claim():
    plain, stressed = Health().transitions(60, 80), Health(disability_scale=1.2).transitions(60, 80)
    assert stressed[:, :3, 3:6] == pytest.approx(1.2 * plain[:, :3, 3:6])
    assert stressed[:, 3:] == pytest.approx(plain[:, 3:])
    assert stressed[..., -1] == pytest.approx(plain[..., -1])


@pytest.mark.parametrize("scales", [(0, 0), (1, 100), (100, 1), (0.5, 3)])
def test_stressed_rows_stay_probabilities(scales):
    rows = Health(mortality_scale=scales[0], disability_scale=scales[1]).transitions(0, 130)
    assert rows.min() >= 0
    assert np.allclose(rows.sum(axis=2), 1)


def test_a_rate_shift_is_a_change_of_the_flat_rate():
    assert price(rate_shift=0.01) == pytest.approx(price(initial_rate=0.03), abs=1e-6)


def test_the_built_in_tables_series_is_the_matrix_exponential():
    intensities = np.random.default_rng(0).random((40, 7, 7)) * np.geomspace(1e-4, 30, 40)[:, None, None]
    generator = intensities - np.eye(7) * intensities.sum(axis=2, keepdims=True)
    assert _by_series(generator) == pytest.approx(expm(generator), abs=1e-12)
