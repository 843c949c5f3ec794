"""Rows spread over shards, and state carried across a checkpoint."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from acceleration.dense_oracle import assert_close, random_rows, steps
from hypothesis import given
from hypothesis import strategies as st

from nekboost.acceleration import BoostConv, NonFiniteResidual


def on_shards(count, work):
    """Run `work(shard, reduce)` in threads. Returns its results and the lengths reduced."""
    barrier, offered, lengths = threading.Barrier(count, timeout=20), [None] * count, []

    def run(shard):
        def reduce(values):
            offered[shard] = values
            barrier.wait()
            total = np.sum(offered, axis=0)
            if shard == 0:
                lengths.append(len(values))
            barrier.wait()
            return total

        return work(shard, reduce)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count))), lengths


def restore(kernel, state, pick=lambda rows: rows, **options):
    scalars = json.loads(json.dumps(state.scalars, allow_nan=False))
    small = {name: np.asfortranarray(array) for name, array in state.small.items()}

    def fill(name, destination):
        assert destination.shape == pick(state.rows[name]).shape
        destination[...] = pick(state.rows[name])

    kernel.import_state(scalars, small, fill, **options)
    return kernel


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_shards_agree_with_one_kernel(scale):
    residuals, weights = scale * random_rows(30, 40), np.exp(random_rows(1, 20, 1)[0])
    residuals[12] = residuals[11]
    # The second shard holds nothing, and the third only passengers.
    holdings = [np.r_[0:3, 20:22], np.r_[0:0], np.r_[22:30], np.r_[3:20, 30:40]]

    def work(shard, reduce):
        mine = holdings[shard]
        measured = mine[mine < 20]
        kernel = BoostConv(5, weights=weights[measured], measured=len(measured), reduce=reduce)
        taken = steps(kernel, residuals[:, mine])
        return taken, kernel.export_state()

    results, lengths = on_shards(4, work)
    joined = np.empty_like(residuals)
    for mine, (taken, state) in zip(holdings, results, strict=True):
        joined[:, mine] = taken
        assert state.scalars == results[0][1].scalars
        assert all(np.array_equal(state.small[n], a) for n, a in results[0][1].small.items())
    assert_close(joined, steps(BoostConv(5, weights=weights, measured=20), residuals))
    assert results[0][1].scalars["rejected"] == 1
    assert len(lengths) <= 2 * len(residuals)
    assert max(lengths) <= 5 + 8


def test_every_shard_refuses_what_one_finds_non_finite():
    residuals = random_rows(3, 10)
    residuals[1, 7] = np.nan

    def work(shard, reduce):
        kernel, mine = BoostConv(reduce=reduce), residuals[:, 5 * shard : 5 * shard + 5]
        kernel.update(mine[0])
        for call in (kernel.update, kernel.amend):
            with pytest.raises(NonFiniteResidual):
                call(mine[1])
        return kernel.update(mine[2])

    assert_close(np.concatenate(on_shards(2, work)[0]), steps(BoostConv(), residuals[::2])[1])


@given(
    method=st.sampled_from(["robust", "classical", "none"]),
    every=st.integers(1, 3),
    window=st.integers(1, 12),
)
def test_a_run_restored_at_every_step_is_bit_for_bit_the_unbroken_one(method, every, window):
    options = {"window": window, "method": method, "every": every, "start": 2, "measured": 30}
    residuals = random_rows(36, 50)
    residuals[20:26] = residuals[20]
    unbroken, restored = BoostConv(**options), BoostConv(**options)
    for k, residual in enumerate(residuals):
        restored = restore(BoostConv(**options), restored.export_state())
        assert np.array_equal(restored.update(residual), unbroken.update(residual))
        if k == 17:
            restored.forget(2)
            unbroken.forget(2)
    for name in ("updates", "columns", "rejected", "condition", "predicted_reduction"):
        assert getattr(restored, name) == getattr(unbroken, name)


def test_state_moves_to_other_shards_in_another_order():
    residuals, whole = random_rows(30, 40), BoostConv(6)
    steps(whole, residuals[:16])
    state = whole.export_state()
    holdings = np.split(np.random.default_rng(0).permutation(40), [13])

    def work(shard, reduce):
        mine = holdings[shard]
        kernel = restore(BoostConv(6, reduce=reduce), state, lambda a: a[:, mine], size=len(mine))
        return steps(kernel, residuals[16:, mine])

    taken = np.hstack(on_shards(2, work)[0])
    assert_close(taken, steps(whole, residuals[16:])[:, np.concatenate(holdings)])


def test_a_restored_run_may_lengthen_its_window():
    residuals, short = random_rows(20, 40), BoostConv(4)
    steps(short, residuals[:5])
    longer = restore(BoostConv(9), short.export_state())
    assert_close(steps(longer, residuals[5:]), steps(BoostConv(9), residuals)[5:])


def test_state_that_does_not_fit_is_refused():
    source = BoostConv(4)
    steps(source, random_rows(6, 10))
    state = source.export_state()
    with pytest.raises(ValueError, match="window 4"):
        restore(BoostConv(3), state)
    with pytest.raises(ValueError, match="method robust"):
        restore(BoostConv(4, method="classical"), state)
    with pytest.raises(ValueError, match="must pass size"):
        restore(BoostConv(4, reduce=np.copy), state)
    with pytest.raises(ValueError, match="10 entries, not 9"):
        restore(BoostConv(4), state, size=9)
    state.scalars["version"] = 99
    with pytest.raises(ValueError, match="format 99"):
        restore(BoostConv(4), state)
