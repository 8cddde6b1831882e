import numpy as np
import pytest
from support import ROOT

import glwb_dask as glwb
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.checks import check_sweep
from glwb_dask.sweep.planning.shards import assign_shards


def load(tmp_path, text, **overrides):
    (path := tmp_path / "fees.toml").write_text(text)
    return load_sweep(path, overrides)


@pytest.mark.parametrize(
    ("typed", "labels"),
    [
        ("{ start = 0, stop = 0.06, step = 0.01 }", [0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06]),
        ('{ start = "1%", stop = "3%", count = 3 }', [0.01, 0.02, 0.03]),
        ("{ start = 0.3, stop = 0.05, step = -0.1 }", [0.3, 0.2, 0.1]),
        ("{ start = 0, stop = 0.1, count = 4 }", [0, 0.033333333333333, 0.066666666666667, 0.1]),
        ('["3%", "45 bp"]', [0.03, 0.0045]),
    ],
)
def test_axes_are_labelled_as_typed(tmp_path, typed, labels):
    assert load(tmp_path, f"[grid]\nc = {typed}").axes[0].coords["ltc_rate"].values.tolist() == labels


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[grid]\nltc_rat = [0]", "fees.toml, [grid]: unknown setting 'ltc_rat'. Did you mean 'ltc_rate'"),
        ("[gird]\nltc_rate = [0]", "Did you mean 'grid'"),
        ('outputs = ["prise"]', "Did you mean 'price'"),
        ("outputs = []", "no output"),
        ('title = "x"\n[base]\nltc_rate = 3%', "fees.toml, line 3"),
        ("[grid]\nltc_rate = [0, 3]", "fees.toml, [grid] ltc_rate: 3 would be 300% a year"),
        ("[base]\nltc_rate = nan", "not a finite number"),
        ("[base]\nltc_rate = [0, 0.03]", "not a number"),
        ('model = "mjd"', "Put it under [base]"),
        ("[grid]\nltc_rate = []", "empty"),
        ("[grid]\nltc_rate = { start = 0, stop = 0.1, step = 0 }", "step is zero"),
        ("[grid]\nltc_rate = { start = 0.1, stop = 0, step = 0.01 }", "empty"),
        ("[grid]\nltc_rate = { start = 0, stop = 0.1 }", "either step or count"),
        ("[grid]\nltc_rate = { start = 0, stop = 0.1, count = 0 }", "count = 0"),
        ('[grid]\nltc_rate = [0.03, "3%"]', "twice"),
        ("[grid]\nc = [0]\n[one_at_a_time]\nltc_rate = [0.1]", "varies in both"),
        ("[one_at_a_time]\nc = [0]\n[sample]\ncount = 2\nranges.g = [0, 0.1]", "cannot be combined"),
        ("[sample]\ncount = 10\nindices = true\nranges.g = [0, 0.1]", "power of two"),
        ("[sample]\ncount = 10\nranges.g = [0.1, 0]", "the lower first"),
        ("[boundary]\nyear = [0]", "fees.toml, [boundary]: year"),
        ('extends = "fees.toml"', "cycle"),
        ('extends = "nowhere.toml"', "no such file"),
        ('[base]\nmodel = "cgmy"\ncgmy_m = 0.5\n[grid]\nc = [0, 0.03]', "no finite mean"),
    ],
)
def test_a_bad_sweep_is_refused_with_its_place_and_cause(tmp_path, text, words):
    with pytest.raises(glwb.InputError) as refusal:
        check_sweep(load(tmp_path, text))
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "[grid]\nc = { start = 0, stop = 0.5, step = 1e-200 }",
        "[grid]\nc = { start = 0, stop = 0.5, count = 9000000 }\ng = { start = 0, stop = 0.5, count = 9000000 }",
        "[sample]\ncount = 100000000000\nranges.g = [0, 0.1]",
    ],
)
def test_a_sweep_past_the_limit_is_refused_without_being_built(tmp_path, text, monkeypatch):
    monkeypatch.setattr("glwb_dask.sweep.defining.ranges.Range.__iter__", None)
    with pytest.raises(glwb.InputError, match="limit of 10,000,000"):
        load(tmp_path, text)


def test_extends_and_set_override_in_that_order(tmp_path):
    (tmp_path / "house").mkdir()
    (tmp_path / "house/curve.csv").write_text("maturity,discount_factor\n100,0.1\n")
    (tmp_path / "house/base.toml").write_text('[base]\ng = 0.03\nq = 0.01\nbeta = 0\nyield_curve = "curve.csv"')
    text = 'extends = "house/base.toml"\n[base]\nwithdrawal_rate = 0.04\n[grid]\nmodel = ["gbm", "vg"]'
    sweep = load(tmp_path, text, dividend_yield="2%", model="nig")
    assert [sweep.base[name] for name in ("withdrawal_rate", "dividend_yield", "base_fee")] == [0.04, 0.02, 0]
    assert sweep.base["yield_curve"].file == "curve.csv"
    assert sweep.values_of("model") == ["nig"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.filterwarnings("ignore::glwb_dask.Note")
def test_a_sweep_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (path := tmp_path / "a.toml").write_bytes('Title = “Résumé”\r\n[Base]\r\nLTC_Rate = "3 %"\r\n'.encode(encoding))
    sweep = load_sweep(path)
    assert (sweep.title, sweep.base["ltc_rate"]) == ("Résumé", 0.03)


def test_a_setting_that_no_scenario_uses_gets_a_warning(tmp_path):
    with pytest.warns(glwb.Note) as notes:
        check_sweep(load(tmp_path, '[base]\nmjd_jump_mean = 0\nvg_kappa = 0.2\n[grid]\nmodel = ["gbm", "vg"]'))
    assert [str(note.message).split()[0] for note in notes] == ["mjd_jump_mean"]


@pytest.mark.filterwarnings("error::glwb_dask.Note")
@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_sweep_is_valid_and_commented(path):
    check_sweep(load_sweep(path))
    assert path.read_text().startswith("# ")


def test_a_larger_sample_begins_with_the_smaller():
    small, large = (
        load_sweep({"sample": {"count": n, "ranges": {"c": [0, 0.06], "entry_age": [55, 70]}}}) for n in (8, 64)
    )
    assert large.columns(np.arange(8)) == small.columns(np.arange(8))
    assert set(large.values_of("entry_age")) == set(range(55, 71))


@pytest.mark.parametrize("count", [12, 3000])
def test_shards_share_out_the_costly_scenarios(count):
    sweep = load_sweep({"grid": {"c": {"start": 0, "stop": 0.06, "count": count}, "resolution": ["draft", "C"]}})
    shards = assign_shards(sweep, sweep.scenarios(), 4)
    assert np.bincount(shards[1::2]).tolist() == [count // 4] * 4
