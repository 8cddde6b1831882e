"""Object storage, against moto's server on loopback."""

import json
import socket

import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer
from support import assert_same_results, cheap_sweep

import glwb_dask as glwb
from glwb_dask.store.location import Location
from glwb_dask.store.lock import exclusive


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "test")
        files = s3fs.S3FileSystem(use_listings_cache=False)
        files.mkdir("results")
        yield files
    server.stop()


@pytest.mark.slow
def test_a_store_on_s3_is_written_extended_overwritten_and_read(bucket, client, cli):
    store, longer = "s3://results/a/fees.zarr", cheap_sweep(["price", "moments"], c=[0, 0.01, 0.03])
    glwb.run(cheap_sweep(c=[0.03]), store, client)
    assert_same_results(glwb.run(longer, store, client), glwb.run(longer, "local.zarr", client))
    assert json.loads(cli("status", store, "--json")[1])["done"] == 3
    assert cli("merge", "local.zarr", "--store", "s3://results/merged.zarr")[0] == 0
    assert_same_results("s3://results/merged.zarr", "local.zarr")
    glwb.run(cheap_sweep(g=[0.1]), store, client, overwrite=True)
    assert set(xr.open_zarr(store, consolidated=False).variables) == {"withdrawal_rate", "price", "status", "message"}
    assert not bucket.exists("results/a/fees.zarr.lock")


def test_the_lease_keeps_out_a_second_writer(bucket, client):
    with exclusive(Location("s3://results/b.zarr")), pytest.raises(glwb.InputError, match="another run"):
        glwb.run(cheap_sweep(), "s3://results/b.zarr", client)


@pytest.mark.parametrize(
    "holder",
    [{"host": "elsewhere", "pid": 1, "renewed": 0}, {"host": socket.gethostname(), "pid": 2**22 + 1, "renewed": 1e12}],
    ids=["lapsed", "killed on this host"],
)
def test_an_abandoned_lease_is_not_in_the_way(bucket, client, holder):
    bucket.pipe_file("results/c.zarr.lock", json.dumps(holder).encode())
    assert glwb.run(cheap_sweep(), "s3://results/c.zarr", client).status == 1


def test_a_writer_that_lost_its_lease_stops(bucket):
    with exclusive(Location("s3://results/d.zarr")) as confirm:
        bucket.pipe_file("results/d.zarr.lock", b'{"token": "theirs"}')
        with pytest.raises(glwb.RunError, match="taken over"):
            confirm()
    assert bucket.exists("results/d.zarr.lock")


def test_other_objects_and_missing_buckets_are_refused(bucket, client):
    bucket.pipe_file("results/mine/notes.txt", b"precious")
    for store, words in (("s3://results/mine", "not a glwb-dask store"), ("s3://absent/e.zarr", "cannot be written")):
        with pytest.raises(glwb.InputError, match=words):
            glwb.run(cheap_sweep(), store, client, overwrite=True)
    assert bucket.cat_file("results/mine/notes.txt") == b"precious"
