"""Array forms, and the calls that edit the history."""

import numpy as np
import pytest
from acceleration.dense_oracle import DenseBoostConv, assert_close, random_rows, steps
from hypothesis import given
from hypothesis import strategies as st

from nekboost.acceleration import BoostConv

RESIDUALS = random_rows(16, 24)
EXPECTED = steps(DenseBoostConv(4), RESIDUALS)


@pytest.mark.parametrize(
    "form",
    [
        lambda r: r.reshape(2, 3, 4),
        lambda r: np.asfortranarray(r.reshape(4, 6)),
        lambda r: np.repeat(r, 2)[::2],
        lambda r: r.astype(">f8"),
        lambda r: r.view(complex).reshape(3, 4),
        list,
    ],
)
def test_any_shape_and_layout_gives_the_same_step(form):
    kernel = BoostConv(4)
    for residual, expected in zip(RESIDUALS, EXPECTED, strict=True):
        given_array = form(residual.copy())
        xi = kernel.update(given_array)
        assert xi.shape == np.shape(given_array)
        assert np.array_equal(given_array, form(residual))
        assert_close(xi.ravel().view(float), expected)


def test_a_complex_entry_takes_one_weight():
    weights = np.arange(1.0, 13)
    taken = steps(BoostConv(4, weights=weights), RESIDUALS.view(complex))
    assert_close(taken.view(float), steps(DenseBoostConv(4, weights=weights.repeat(2)), RESIDUALS))


@pytest.mark.parametrize("where", ["itself", "strided", "overlapping", "single"])
def test_out_receives_the_step(where):
    size = 40_000  # several blocks, so that an overlap would matter
    residuals, kernel, reference = random_rows(6, size), BoostConv(3), BoostConv(3)
    for residual in residuals:
        memory = np.append(residual, 0.0)
        out = {
            "itself": memory[:-1],
            "strided": np.empty(2 * size)[::2],
            "overlapping": memory[1:],
            "single": np.empty(size, np.float32),
        }[where]
        assert kernel.update(memory[:-1], out=out) is out
        assert np.array_equal(out, reference.update(residual).astype(out.dtype))


def test_method_none_only_applies_the_step_length():
    kernel = BoostConv(method="none", step_length=0.5)
    assert np.array_equal(steps(kernel, RESIDUALS), 0.5 * RESIDUALS)
    assert (kernel.columns, kernel.updates, kernel.condition) == (0, 16, 1.0)


@given(
    method=st.sampled_from(["robust", "classical"]),
    edits=st.lists(
        st.sampled_from(["", "", "", "amend", "forget 1", "forget 3", "reset"]),
        min_size=40,
        max_size=40,
    ),
)
def test_amend_forget_and_reset_follow_the_dense_algorithm(method, edits):
    kernel, oracle = BoostConv(5, method=method), DenseBoostConv(5)
    for residual, edit in zip(random_rows(40, 24), edits, strict=True):
        xi = kernel.update(residual)
        assert_close(xi, oracle.update(residual))
        if edit == "amend":
            oracle.last_xi = 0.5 * xi + residual
            kernel.amend(oracle.last_xi)
        elif edit == "reset":
            oracle = DenseBoostConv(5)
            kernel.reset()
        elif edit:
            count = int(edit[-1])
            del oracle.v[:count], oracle.w[:count]
            kernel.forget(count)
        assert kernel.columns == len(oracle.v)


def test_an_interruption_keeps_the_pairs_and_makes_none_across_it():
    rng = np.random.default_rng(3)
    accelerator = BoostConv(10)
    for r in rng.standard_normal((4, 20)):
        accelerator.update(r)
    accelerator.interrupt()
    r = rng.standard_normal(20)
    assert (accelerator.update(r) == r).all()
    assert accelerator.columns == 3
    accelerator.update(rng.standard_normal(20))
    assert accelerator.columns == 4


@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_a_history_in_single_precision_gives_the_same_steps_to_five_digits(scale):
    rng = np.random.default_rng(5)
    double, single = BoostConv(6), BoostConv(6, single_precision=True)
    for residual in scale * rng.standard_normal((30, 200)):
        assert single.update(residual) / scale == pytest.approx(
            double.update(residual) / scale, abs=1e-5
        )
    assert single.export_state().rows["basis"].dtype == np.float32
    halved = BoostConv.bytes_needed(10**6, 100, single_precision=True)
    assert halved < 0.52 * BoostConv.bytes_needed(10**6, 100)
