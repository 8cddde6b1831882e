import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from support import ROOT, assert_same_results, cheap_sweep

import glwb_dask as glwb
from glwb_dask.store import location
from glwb_dask.store.contents import Contents
from glwb_dask.store.location import Location
from glwb_dask.store.lock import exclusive
from glwb_dask.store.writer import Results, open_writer
from glwb_dask.sweep.defining.file import load_sweep
from glwb_dask.sweep.planning.storage import inputs_of, layout_of

SWEEP = cheap_sweep(["price", "delta"], c=[0, 0.03])
FIXTURES = ROOT / "tests/store/fixtures"


@pytest.fixture
def stored(client):
    return glwb.run(SWEEP, "s.zarr", client)


def test_a_second_writer_is_refused_while_readers_go_on(client, stored):
    with exclusive(Location("s.zarr")):
        with pytest.raises(glwb.InputError, match="another run is writing"):
            glwb.run(SWEEP, "s.zarr", client, overwrite=True)
        assert_same_results("s.zarr", stored)


@pytest.mark.parametrize("thing", ["folder", "file", "other zarr"])
def test_overwrite_never_replaces_what_is_not_our_store(client, thing):
    path = Path("mine")
    if thing == "other zarr":
        zarr.create_group(path)
    elif thing == "folder":
        path.mkdir()
    kept = path if thing == "file" else path / "notes.txt"
    kept.write_text("precious")
    with pytest.raises(glwb.InputError, match="not a glwb-dask store"):
        glwb.run(SWEEP, path, client, overwrite=True)
    assert kept.read_text() == "precious"


def test_a_full_disk_is_reported_and_leaves_the_store_readable(client, stored, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    longer, write = cheap_sweep(["price", "delta"], c=[0, 0.03, 0.06]), location.write_durably

    def fill_up_at_the_first_result(path, content):
        if "delta/c" in str(path):
            monkeypatch.setattr("os.fsync", full)
        write(path, content)

    monkeypatch.setattr(location, "write_durably", fill_up_at_the_first_result)
    with pytest.raises(glwb.RunError, match="No space left on device"):
        glwb.run(longer, "s.zarr", client)
    folder = Path.cwd()
    monkeypatch.undo()
    monkeypatch.chdir(folder)
    assert_same_results(glwb.open_results("s.zarr").isel(ltc_rate=[0, 1]).load(), stored)
    assert glwb.open_results("s.zarr").status.values.tolist() == [1, 1, 0]
    assert_same_results(glwb.run(longer, "s.zarr", client), glwb.run(longer, "clean.zarr", client))


@pytest.mark.parametrize("part", ["price/c/0", "status/c/0", "ltc_rate/c/0", "price/zarr.json", "zarr.json"])
def test_a_damaged_store_is_named_as_such_and_not_touched(client, stored, cli, part):
    damaged = Path("s.zarr", part)
    damaged.write_bytes(damaged.read_bytes()[:-9] + b"scribbled")
    code, _, error = cli("status", "s.zarr")
    assert (code, "is damaged" in error) == (2, True)
    with pytest.raises(glwb.InputError, match="is damaged"):
        glwb.run(SWEEP, "s.zarr", client)
    assert zarr.open_array("s.zarr/delta")[:].tolist() == stored.delta.values.tolist()


def test_lost_labels_are_damage_and_not_zeros(stored):
    Path("s.zarr/ltc_rate/c/0").unlink()
    with pytest.raises(glwb.InputError, match="is damaged"):
        glwb.open_results("s.zarr")


def test_a_lost_chunk_is_noticed_and_recomputed(client, stored, cli):
    Path("s.zarr/price/c/0").unlink()
    assert cli("query", "s.zarr")[0] == 2
    with pytest.warns(glwb.Note, match="lost values"):
        assert_same_results(glwb.run(SWEEP, "s.zarr", client), stored)


def test_a_newer_format_asks_for_an_upgrade(client, stored):
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    Path("s.zarr/zarr.json").write_text(json.dumps(root))
    for attempt in (lambda: glwb.open_results("s.zarr"), lambda: glwb.run(SWEEP, "s.zarr", client)):
        with pytest.raises(glwb.InputError, match=r"format version 99.*upgrade"):
            attempt()


def test_the_store_keeps_to_the_zarr_3_specification_without_consolidated_metadata(client):
    glwb.run(cheap_sweep(["moments"], model=["gbm"]), "s.zarr", client)
    metadata = [json.loads(path.read_text()) for path in Path("s.zarr").rglob("zarr.json")]
    assert {node.get("data_type") for node in metadata} == {None, "string", "float64", "int8"}
    assert not any(node.get("consolidated_metadata") for node in metadata)


@pytest.mark.slow
def test_a_million_cells_take_few_files_and_one_label_reads_only_its_chunks(monkeypatch):
    sweep = load_sweep({"outputs": ["price"], "grid": {n: {"start": 0, "stop": 0.099, "count": 100} for n in "cgq"}})
    with open_writer(Location("s.zarr"), layout_of(sweep), inputs_of(sweep)) as writer:
        assert glwb.open_results("s.zarr").price[0].isnull().all()
        cells = np.arange(sweep.size)
        results = Results.without_values(sweep.size, 1, "")
        writer.write([(cells, Results(results.status, results.messages, {"price": cells[:, None] + 0.5}))])
    assert sum(path.is_file() for path in Path("s.zarr").rglob("*")) < 1000

    read, get = [], location._DurableStore.get
    monkeypatch.setattr(
        location._DurableStore, "get", lambda self, key, *a, **k: read.append(key) or get(self, key, *a, **k)
    )
    plane = glwb.open_results("s.zarr").price.sel(withdrawal_rate=0.05).values
    assert np.array_equal(plane, cells.reshape(100, 100, 100)[:, 50] + 0.5)
    assert len([key for key in read if key.startswith(("price/c", "status/c", "message/c"))]) == 7 * 7


def test_a_store_that_outgrows_its_chunks_keeps_them_and_gives_a_new_output_larger_ones():
    def open_for(outputs, count):
        axes = {"c": {"start": 0, "stop": 0.1, "count": 1001}, "q": [0.00005 * step for step in range(count)]}
        sweep = load_sweep({"outputs": outputs, "grid": axes})
        return open_writer(Location("s.zarr"), layout_of(sweep), inputs_of(sweep))

    def write(writer, cells, names):
        done = Results.without_values(len(cells), 1, "")
        writer.write([(cells, Results(done.status, done.messages, dict.fromkeys(names, cells[:, None] + 0.5)))])

    with open_for(["price"], 70) as writer:
        write(writer, np.arange(70), ["price"])
    with open_for(["price", "delta"], 2000) as writer:
        write(writer, np.arange(70), ["delta"])
        write(writer, np.arange(70, 4000), ["price", "delta"])
        sizes = [np.prod(writer.contents.arrays[name].chunks) for name in ("price", "delta")]
    assert sizes == [4096, 8192]
    rows = glwb.open_results("s.zarr").isel(ltc_rate=slice(2))
    assert rows.price.values.ravel().tolist() == rows.delta.values.ravel().tolist() == list(np.arange(4000) + 0.5)


def test_the_format_1_store_opens_whole(cli):
    """Written by the first release. It must never be regenerated."""
    shutil.copytree(FIXTURES / "format_1.zarr", "old.zarr")
    assert cli("query", "old.zarr", "--to", "old.csv")[0] == 0
    assert Path("old.csv").read_text() == (FIXTURES / "format_1.csv").read_text()
    assert [table["file"] for table in Contents(Location("old.zarr")).inputs()["tables"].values()] == ["curve.csv"]
    assert cli("report", "old.zarr", "--to", "old.html")[0] == 0


def test_writing_whole_and_partial_chunks_in_any_order_keeps_what_a_gap_leaves():
    sweep = load_sweep({"outputs": ["price"], "grid": {n: {"start": 0, "stop": 0.09, "count": 100} for n in "cg"}})
    random, expected = np.random.default_rng(0), np.full(sweep.size, np.nan)
    with open_writer(Location("s.zarr"), layout_of(sweep), inputs_of(sweep)) as writer:
        assert (glwb.open_results("s.zarr").message == "").all()
        for count, gaps, message in [(9000, 0, "a"), (10_000, 0.3, "b"), (10_000, 0, ""), (50, 0.5, "c")]:
            cells, results = random.permutation(sweep.size)[:count], Results.without_values(count, 3, message)
            prices = np.where(random.random(count) < gaps, np.nan, random.random(count))
            writer.write([(cells, Results(results.status, results.messages, {"price": prices[:, None]}))])
            expected[cells] = np.where(np.isnan(prices), expected[cells], prices)
            seen = glwb.open_results("s.zarr")
            assert np.array_equal(seen.price.values.ravel(), expected, equal_nan=True)
            assert (seen.message.values.ravel()[cells] == message).all()
