import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from nekboost.cli import main
from nekboost.post.quantities.oscillation import fit_oscillation

TIME = 100 + 0.07 * np.arange(900)


def history(time, signal):
    """The rows of two probes, of which the second is at rest."""
    return "".join(
        f"{t:15.7E}{0.5:15.7E}{value:15.7E}{0:15.7E}{0:15.7E}\n"
        for t, v in zip(time, signal, strict=True)
        for value in (v, 0.25)
    )


def probes(tmp_path, rows, *options):
    (tmp_path / "case.his").write_text("2\n3 0.9 0\n6 1 0\n" + rows)
    arguments = ["probes", str(tmp_path / "case.his"), *options]
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


@given(st.floats(0.06, 1), st.floats(-0.1, 0.1), st.floats(0, 6))
def test_fit_recovers_a_mode_on_a_drifting_mean(frequency, rate, phase):
    mode = 1e-3 * np.exp(rate * (TIME - TIME[-1])) * np.cos(2 * np.pi * frequency * TIME + phase)
    fit = fit_oscillation(TIME, 0.1 + 1e-4 * TIME + mode)
    assert (fit.frequency, fit.growth_rate) == pytest.approx((frequency, rate), abs=1e-6)
    assert fit.amplitude == pytest.approx(1e-3, rel=1e-4) and fit.misfit < 1e-4


def test_harmonics_show_in_the_misfit_but_not_in_the_frequency():
    angle = 2 * np.pi * 0.127 * TIME
    fit = fit_oscillation(TIME, np.cos(angle) + 0.5 * np.cos(2 * angle + 1))
    assert (fit.frequency, fit.growth_rate) == pytest.approx((0.127, 0), abs=3e-4)
    assert fit.misfit == pytest.approx(0.5 / np.hypot(1, 0.5), abs=0.01)


def test_decay_without_oscillation_has_no_frequency():
    assert fit_oscillation(TIME, np.exp(-0.05 * (TIME - 100))) is None


def test_command_fits_the_chosen_part_of_the_last_run(tmp_path):
    signal = np.cos(2 * np.pi * np.where(TIME < 130, 0.4, 0.2) * TIME) * np.exp(0.01 * TIME)
    rows = history(TIME, np.cos(TIME)) + history(TIME, signal) + "  1.63E+02  5.0"
    first, second = probes(tmp_path, rows, "--from", "131").output.splitlines()[2:]
    assert first.split()[3:5] == ["0.2000", "+0.0100"]
    assert "fewer than two periods" in second


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("", [], "holds no probe history"),
        ("some\ntext\n", [], "holds no probe history"),
        (history(TIME[:50], TIME[:50]), ["--to", "50"], "goes from t = 100 to 103.43"),
        (history(TIME[:50], TIME[:50] * np.nan), [], "blew up"),
    ],
    ids=["empty", "text", "interval", "nan"],
)
def test_unusable_history_is_explained(tmp_path, rows, options, cause):
    done = probes(tmp_path, rows, *options)
    assert done.exit_code == 2 and cause in done.output
