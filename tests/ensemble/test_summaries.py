import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from support import AGE_SEIR, DECAY

K = np.linspace(0.1, 0.5, 41)


def decay(**arguments):
    return sy.simulate(DECAY, [1, 2], **{"draws": {"k": K}, "rtol": 1e-9, **arguments})


def test_bands_are_the_quantiles_over_draws():
    bands = sy.bands(decay(), quantiles=[0.25, 0.5])
    assert bands["A"].dims == ("quantile", "time")
    np.testing.assert_allclose(bands["A"].sel(time=2), 100 * np.exp([-0.8, -0.6]), rtol=1e-6)


def test_failed_draws_are_left_out_aloud():
    run = decay().copy(deep=True)
    run["A"][:10] = np.nan
    with pytest.warns(sy.SyndemicWarning, match="10 of 41"):
        bands = sy.bands(run, quantiles=[0.5])
    assert bands.attrs["left_out"] == 10
    assert bands["A"][0, 0] == pytest.approx(100 * np.exp(-0.35))


def test_averted_pairs_the_draws():
    baseline, halted = decay(), decay(parameters={"k": sy.Steps([1], [0])})
    exact = 100 * (np.exp(-K) - np.exp(-2 * K))
    result = sy.averted(baseline, halted, level=0.9)["B"].sel(time=2)
    expected = [exact.mean(), *np.quantile(exact, [0.5, 0.05, 0.95])]
    np.testing.assert_allclose(
        result.sel(statistic=["mean", "median", "low", "high"]), expected, rtol=1e-6
    )
    share = sy.averted(baseline, halted, relative=True)["B"].sel(time=2, statistic="median")
    assert share == pytest.approx(1 / (1 + np.exp(0.3)))


@pytest.mark.parametrize("draws", [K[::-1], K[:5]])
def test_runs_with_other_draws_cannot_be_paired(draws):
    with pytest.raises(sy.InputError, match="cannot be paired"):
        sy.averted(decay(), decay(draws={"k": draws}))


def test_results_save_and_load_whole(tmp_path):
    model = AGE_SEIR.replace(axes={"age": ["<20", "20/64", "≥65"]})
    run = sy.simulate(model, [1, 2], draws={"susceptibility[20/64]": [1, 2]}, outputs="I")
    sy.save(run, tmp_path / "run.nc")
    xr.testing.assert_identical(sy.load(tmp_path / "run.nc"), run)
    sy.save({"run": run, "bands": sy.bands(run)}, tmp_path / "both.nc")
    xr.testing.assert_identical(sy.load(tmp_path / "both.nc")["bands"], sy.bands(run))


def test_saving_loses_nothing(tmp_path):
    path, run = tmp_path / "run.nc", decay()
    sy.save(run, path)
    with pytest.raises(sy.InputError, match="exists"):
        sy.save(sy.bands(run), path)
    with pytest.raises(sy.InputError, match="writes netCDF"):
        sy.save(run, tmp_path / "run.csv")
    with pytest.raises(TypeError):
        sy.save(run.assign_attrs(unwritable=object()), path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_identical(sy.load(path), run)


def test_loading_refuses_what_it_cannot_read(tmp_path):
    path = tmp_path / "run.nc"
    for attrs, message in ({}, "not written by syndemic"), ({"syndemic_format": 99}, "Upgrade"):
        xr.Dataset(attrs=attrs).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(sy.InputError, match=message):
            sy.load(path)
    path.write_text("time,cases")
    with pytest.raises(sy.InputError, match="not a netCDF file"):
        sy.load(path)
