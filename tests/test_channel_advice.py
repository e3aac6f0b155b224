"""A file's Cz is named where it is the cause, and offered where it is the cure."""

import numpy as np
import pytest

import decfast

A, B, BW, CZ = [[0, 1], [-1, -1]], [[0], [1]], [[1], [2]], [[1, 0]]


@pytest.mark.filterwarnings("ignore:.*Q was not used")
def test_a_weight_that_does_not_fit_z(tmp_path):
    np.savez(tmp_path / "plant.npz", A=A, B=B, Bw=BW, Cz=CZ, Q=np.eye(2), R=1, Ts=0)
    with pytest.raises(ValueError, match=r"\(2, 2\) does not fit Q beside a Cz of shape \(1, 2\)"):
        decfast.load(tmp_path / "plant.npz", variables={"Bw": "Bw", "Cz": "Cz"})


def test_outputs_of_zeros_and_ones_are_no_pattern(tmp_path):
    np.savez(tmp_path / "plant.npz", A=A, B1=BW, B2=B, C1=CZ, Ts=0)
    with pytest.warns(UserWarning, match="--var Cz=C1") as caught:
        decfast.load(tmp_path / "plant.npz", Q=1, R=1)
    assert "structure" not in str(caught[0].message)
