import numpy as np
import pytest

from support.forecasting import NOW, forecaster, history, same
from swaptwin.controller.forecast import storage


@pytest.fixture
def saved(tmp_path):
    model = forecaster("ar-svgd")
    model.forecast(history())
    model.save(tmp_path)
    return model


@pytest.mark.parametrize(
    ("name", "start"), [("tuned", NOW), ("ar-quantile", NOW), ("ar-dmpc", NOW), ("ar-svgd", 200)]
)
def test_a_restarted_forecaster_makes_the_same_forecasts(tmp_path, name, start):
    running, restarted = (forecaster(name, refit_hours=20) for _ in range(2))
    for hour in range(start, start + 10):
        running.forecast(history(hour, published=5))
        running.save(tmp_path)

    assert restarted.load(tmp_path)
    for hour in range(start + 9, start + 25):  # the saved hour again, and on past a fit
        assert same(*(each.forecast(history(hour, published=5)) for each in (running, restarted)))


def test_an_hourly_save_leaves_the_model_file_alone(tmp_path, saved):
    before = (tmp_path / "price-model.npz").stat()

    saved.forecast(history(NOW + 1))
    saved.save(tmp_path)

    assert (tmp_path / "price-model.npz").stat().st_mtime_ns == before.st_mtime_ns


def test_a_save_that_dies_midway_leaves_the_last_one(tmp_path, saved, monkeypatch):
    def die(file, **_):
        file.write(b"PK half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", die)
    with pytest.raises(KeyboardInterrupt):
        saved.save(tmp_path)

    assert forecaster("ar-svgd").load(tmp_path)


def test_an_empty_folder_loads_nothing(tmp_path):
    assert not forecaster().load(tmp_path / "absent")


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize("harm", ["cut", "pickled", "newer", "other settings"])
def test_an_unusable_state_draws_a_warning_and_a_fresh_fit(tmp_path, caplog, monkeypatch, harm):
    file, name = tmp_path / "price-model.npz", "ar-svgd"
    if harm == "cut":
        file.write_bytes(file.read_bytes()[:5000])
    elif harm == "pickled":
        np.savez(file, **(dict(np.load(file)) | {"level": np.array({}, dtype=object)}))
    elif harm == "newer":
        monkeypatch.setattr(storage, "FORMAT", 0)
    else:
        name = "ar-gaussian"
    model = forecaster(name)

    assert not model.load(tmp_path)
    assert str(file) in caplog.text
    assert same(model.forecast(history()), forecaster(name).forecast(history()))
