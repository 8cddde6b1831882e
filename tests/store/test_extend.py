import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import assert_same_results, cheap_sweep

import glwb_dask as glwb
from glwb_dask.store import location

STEPS = {"one_at_a_time": {"g": [0.1, 0.3], "q": [0.01]}}
MORE_STEPS = {"one_at_a_time": {"pi": [0], "g": [0.1, 0.2, 0.3], "q": [0.005, 0.01]}}
BOUNDARY = cheap_sweep(["surrender_boundary"], {"alpha": 0.02, "penalty_years": 0}, c=[0])
EXTENSIONS = {
    "values anywhere": (
        cheap_sweep(model=["gbm", "vg"], c=[0.01, 0.03]),
        cheap_sweep(model=["nig", "gbm", "mjd", "vg"], c=[0, 0.01, 0.02, 0.03]),
    ),
    "outputs and values": (cheap_sweep(c=[0.03]), cheap_sweep(["price", "decomposition"], c=[0, 0.03])),
    "steps": (cheap_sweep(c=[0]) | STEPS, cheap_sweep(c=[0]) | MORE_STEPS),
    "boundary points": (BOUNDARY | {"boundary": {"year": [5]}}, BOUNDARY | {"boundary": {"year": [2, 5]}}),
    "sample": tuple(cheap_sweep() | {"sample": {"count": n, "ranges": {"g": [0, 0.2]}}} for n in (2, 4)),
}


@pytest.mark.parametrize("name", EXTENSIONS)
def test_an_extended_store_equals_a_clean_one(client, name):
    before, after = EXTENSIONS[name]
    glwb.run(before, "s.zarr", client)
    assert_same_results(glwb.run(after, "s.zarr", client), glwb.run(after, "clean.zarr", client))


def test_extending_computes_only_what_is_new(client, solved):
    glwb.run(cheap_sweep(c=[0.03]), "s.zarr", client)
    solved.clear()
    glwb.run(cheap_sweep(["price", "moments"], c=[0, 0.03]), "s.zarr", client)
    assert {(s["ltc_rate"], outputs) for s, outputs in solved} == {(0, ("price", "moments")), (0.03, ("moments",))}


def test_a_narrower_sweep_keeps_what_the_store_has_and_fills_every_output(client):
    glwb.run(cheap_sweep(["price", "delta"], model=["gbm", "vg"], c=[0]), "s.zarr", client)
    results = glwb.run(cheap_sweep(c=[0.03], model=["vg"]), "s.zarr", client).sel(model=["gbm", "vg"])
    assert results.status.values.tolist() == [[1, 0], [1, 1]]
    assert results.delta.notnull().values.tolist() == [[True, False], [True, True]]


@pytest.mark.filterwarnings("ignore:Object at")
@pytest.mark.parametrize("name", ["outputs and values", pytest.param("steps", marks=pytest.mark.slow)])
def test_after_any_single_write_the_store_opens_is_right_and_resumes(client, monkeypatch, name):
    """A copy after each file that is written is what a kill at that moment would leave."""
    before, after = EXTENSIONS[name]
    glwb.run(before, "s.zarr", client)
    clean, numbers, write = glwb.run(after, "clean.zarr", client), itertools.count(), location.write_durably

    def write_and_copy(path, content):
        write(path, content)
        shutil.copytree("s.zarr", f"killed-{next(numbers)}.zarr")

    with monkeypatch.context() as patch:
        patch.setattr(location, "write_durably", write_and_copy)
        glwb.run(after, "s.zarr", client)
    copies = sorted(Path().glob("killed-*.zarr"))
    assert len(copies) > 10
    for copy in copies:
        xr.open_zarr(copy, consolidated=False).load()
        seen = glwb.open_results(copy).load()
        for output in seen.attrs["outputs"]:
            keys = [key for key in ("parameter", "value", "ltc_rate", "component") if key in seen[output].coords]
            done = seen[output].where(seen.status == 1, -1).to_dataframe().reset_index().query(f"{output} != -1")
            both = done.merge(clean[output].to_dataframe().reset_index(), on=keys)
            assert len(both) == len(done)
            assert np.array_equal(both[f"{output}_x"], both[f"{output}_y"])
        assert_same_results(glwb.run(after, copy, client), clean)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (cheap_sweep(base={"g": 0.03}, c=[0]), "withdrawal_rate was 0.02 and is now 0.03"),
        (cheap_sweep(c=[0], model=["gbm"]), "the axes were"),
        (cheap_sweep(c={"low": 0}), "different sweep"),
    ],
)
def test_a_change_that_would_alter_stored_numbers_is_refused_by_name(client, changed, words):
    first = glwb.run(cheap_sweep(c=[0]), "s.zarr", client)
    with pytest.raises(glwb.InputError, match=words):
        glwb.run(changed, "s.zarr", client)
    assert_same_results("s.zarr", first)


@pytest.mark.parametrize(
    ("sweep", "before", "after"),
    [
        (cheap_sweep(base={"yield_curve": "in.csv"}), "maturity,df\n50,0.4", "maturity,df\n50,0.3"),
        (cheap_sweep(yield_curve={"june": "in.csv"}), "maturity,df\n50,0.4", "maturity,df\n50,0.3"),
        (cheap_sweep() | {"one_at_a_time": {"yield_curve": ["in.csv"]}}, "maturity,df\n50,0.4", "maturity,df\n50,0.3"),
        (cheap_sweep() | {"cases": "in.csv"}, "id,g\na,0.1", "id,g\na,0.2"),
    ],
    ids=["base", "axis", "one at a time", "cases"],
)
def test_an_input_file_edited_between_runs_is_refused_by_name(client, sweep, before, after):
    Path("in.csv").write_text(before)
    first = glwb.run(sweep, "s.zarr", client)
    Path("in.csv").write_text(before.replace(",", ";"), encoding="utf-16")
    assert_same_results(glwb.run(sweep, "s.zarr", client), first)
    Path("in.csv").write_text(after)
    with pytest.raises(glwb.InputError, match=r"in\.csv has changed"):
        glwb.run(sweep, "s.zarr", client)
