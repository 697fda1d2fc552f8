"""The stored results of `make reproduce`, against a fresh computation and against the paper."""

import json
from pathlib import Path

import pytest

from book.studies import FRACTIONS, WEIGHTS, load
from tools import reproduce

STORED, PUBLISHED = load("wave-results"), load("published")


def stored(table: str, **setting: object) -> dict:
    [entry] = [entry for entry in STORED[table] if setting.items() <= entry.items()]
    return entry


def test_the_results_file_has_every_entry_once() -> None:
    settings = list(reproduce.settings())
    assert all(stored(table, **setting) for table, setting in settings)
    assert sum(len(STORED[table]) for table in reproduce.TABLES) == len(settings)
    assert len(settings) == 11 + 50 + 6 + 15
    assert STORED["about"] == reproduce.ABOUT


def test_our_settings_are_the_published_ones() -> None:
    assert list(FRACTIONS) == PUBLISHED["fractions"] and list(WEIGHTS) == PUBLISHED["lambdas"]
    for case, table in PUBLISHED["wave"]["convergence"].items():
        assert list(reproduce.STEPS_PER_UNIT[case]) == table["steps_per_unit"]


@pytest.mark.slow
def test_a_finite_memory_entry_is_recomputed() -> None:
    error = reproduce.finite_memory("a", 0.1)["error"]
    # LSQR has not converged, so round-off reaches the fourth digit.
    assert error == pytest.approx(stored("finite_memory", case="a", fraction=0.1)["error"], 2e-3)
    assert error == pytest.approx(PUBLISHED["wave"]["finite_memory"]["a"][0], 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("w_R", "w_K", "expected"), [(1e-2, 1e-4, 2.03e-4), (1.0, 1e-2, 7.91e-3)])
def test_a_regularization_entry_is_recomputed(w_R: float, w_K: float, expected: float) -> None:
    """The expected errors come from an earlier, separate implementation of the objective."""
    entry = reproduce.regularization("b", w_R, w_K)
    old = stored("regularization", case="b", w_R=w_R, w_K=w_K)
    assert entry == pytest.approx({key: old[key] for key in ("error", "R_error")}, 1e-3)
    assert entry["error"] == pytest.approx(expected, 5e-3)


def test_a_stretched_entry_is_recomputed() -> None:
    entry, old = reproduce.stretched("a", 16), stored("stretched", case="a", steps_per_unit=16)
    assert entry == pytest.approx({key: old[key] for key in ("K_error", "R_error")}, 1e-3)


@pytest.mark.parametrize("case", "abc")
def test_stored_finite_memory_errors_are_the_published_ones(case: str) -> None:
    """With all the lags the error is only what LSQR has yet to remove: see the appendix."""
    ours = [stored("finite_memory", case=case, fraction=f)["error"] for f in FRACTIONS[:-1]]
    assert ours == pytest.approx(PUBLISHED["wave"]["finite_memory"][case][:-1], 0.02)


@pytest.mark.parametrize("key", "KR")
@pytest.mark.parametrize("case", "abc")
def test_stored_stretched_errors_are_the_published_ones(case: str, key: str) -> None:
    table = PUBLISHED["wave"]["convergence"][case]
    for n, printed in zip(table["steps_per_unit"], table[key], strict=True):
        if printed:  # a zero marks a reference
            ours = stored("stretched", case=case, steps_per_unit=n)[f"{key}_error"]
            assert ours == pytest.approx(printed, 5e-3)


def test_stored_errors_with_the_printed_targets_are_the_published_ones() -> None:
    for entry in STORED["printed_targets"]:
        table = PUBLISHED["wave"]["regularization"][entry["case"]]
        printed = table[WEIGHTS.index(entry["w_R"])][WEIGHTS.index(entry["w_K"])]
        assert entry["error"] == pytest.approx(printed, 0.02)


def test_an_interrupted_run_keeps_its_entries_and_resumes(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    calls = []

    def compute(**setting: object) -> dict:
        calls.append(setting)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return {"error": 0.5}

    monkeypatch.setattr(reproduce, "TABLES", dict.fromkeys(reproduce.TABLES, compute))
    path, total = tmp_path / "results.json", len(list(reproduce.settings()))
    count = lambda: sum(len(json.loads(path.read_text())[table]) for table in reproduce.TABLES)
    with pytest.raises(KeyboardInterrupt):
        reproduce.main(["--out", str(path)])
    assert count() == 3

    reproduce.main(["--out", str(path), "--resume"])
    assert (count(), len(calls)) == (total, total + 1)
    reproduce.main(["--out", str(path)])
    assert (count(), len(calls)) == (total, 2 * total + 1)
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_folder_is_refused_before_any_work(
    tmp_path: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    with pytest.raises(SystemExit):
        reproduce.main(["--out", str(tmp_path / "missing" / "results.json")])
    assert "a folder that exists" in capsys.readouterr().err
