"""Every result in a store reaches the disk, whichever way Zarr writes it."""

import os

import pytest

import decfast

zarr = pytest.importorskip("zarr")


@pytest.fixture
def synced(monkeypatch):
    """The inodes, which a file keeps when it is renamed."""
    inodes = set()
    monkeypatch.setattr(os, "fsync", lambda file: inodes.add(os.fstat(file).st_ino))
    return inodes


def test_a_synchronous_write_is_synced(tmp_path, synced):
    from zarr.buffer.cpu import Buffer

    from decfast._sweep.durable import DurableStore

    DurableStore(tmp_path).set_sync("cost/0", Buffer.from_bytes(b"chunk"))
    assert (tmp_path / "cost/0").read_bytes() == b"chunk"
    assert synced == {(tmp_path / "cost/0").stat().st_ino}


@pytest.mark.parametrize("pipeline", ["BatchedCodecPipeline", "FusedCodecPipeline"])
def test_every_chunk_of_a_sweep_is_synced(tmp_path, synced, pipeline):
    if not hasattr(zarr.core.codec_pipeline, pipeline):
        pytest.skip(f"this Zarr has no {pipeline}")
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{pipeline}"}):
        decfast.sweep(
            lambda a: decfast.Problem(a, 1, 1, 1), {"a": [1, 2]}, store=tmp_path, chunk_size=1, progress=False
        )
    files = [tmp_path / name / chunk for name in ("cost", "status", "iterations", "residual") for chunk in "01"]
    assert [path for path in files if path.stat().st_ino not in synced] == []
