import numpy as np
import pytest
import rasterio.shutil
from pyproj import CRS
from scipy.io import netcdf_file

from ibm import InputError, Map, MapSeries, ModelWarning
from tests.maps.rasters import BOUNDS, HOLE, HOLED, UTM, VALUES, geotiff, netcdf, same

pytestmark = pytest.mark.filterwarnings("error")
LON = ([10.5, 11.5, 12.5, 13.5], "degrees_east")
LAT = ([42.5, 41.5, 40.5], "degrees_north")


@pytest.mark.parametrize(
    ("axes", "values"),
    [
        ({"lat": LAT, "lon": LON}, VALUES),
        ({"latitude": (LAT[0][::-1], LAT[1]), "longitude": LON}, VALUES[::-1]),
        ({"lat": (LAT[0], ""), "lon": (LON[0], "")}, VALUES),
        ({"y": LAT, "x": LON}, VALUES),
        ({"lon": LON, "lat": LAT}, VALUES.T),
        ({"lon": LON, "lat": (LAT[0][::-1], LAT[1])}, VALUES[::-1].T),
        ({"lat": LAT, "lon": (LON[0][::-1], LON[1])}, VALUES[:, ::-1]),
    ],
)
def test_netcdf_in_any_order_of_axes(tmp_path, axes, values):
    path = netcdf(tmp_path / "map.nc", axes, {"rain": values})
    found = Map.read(path, interpolate=False).at_lonlat(*np.meshgrid(LON[0], LAT[0]))
    np.testing.assert_array_equal(found, VALUES)


@pytest.mark.parametrize(("units", "size"), [("m", 1000), ("", 1000), ("km", 1)])
def test_netcdf_on_a_plane(tmp_path, units, size):
    axes = {name: ((np.arange(n) + 0.5) * size, units) for name, n in (("y", 3), ("x", 4))}
    habitat = Map.read(netcdf(tmp_path / "map.nc", axes, {"rain": VALUES[::-1]}))
    same(habitat, VALUES)
    assert habitat.bounds == (0, 0, 4000, 3000)


def test_netcdf_4_with_a_crs(tmp_path):
    source = geotiff(tmp_path / "map.tif", HOLED, nodata=np.nan)
    rasterio.shutil.copy(source, tmp_path / "map.nc", driver="netCDF", format="NC4")
    habitat = Map.read(tmp_path / "map.nc")
    same(habitat, HOLED)
    assert (habitat.bounds, habitat.crs.to_epsg()) == (BOUNDS, 32613)


def test_netcdf_variables_time_steps_and_packing(tmp_path):
    rain = np.int16([np.where(HOLE, marker, VALUES * k) for marker, k in [(-7, 4), (-8, 8)]])
    axes = {"time": ([0, 1], "days since 2000-01-01"), "lat": LAT, "lon": LON}
    packing = {"scale_factor": 0.25, "_FillValue": np.int16(-7), "missing_value": np.int16(-8)}
    path = netcdf(tmp_path / "map.nc", axes, {"heat": rain * 0, "rain": rain}, **packing)
    with pytest.raises(InputError, match="'heat:1', 'heat:2', 'rain:1', 'rain:2'"):
        Map.read(path)
    with pytest.raises(InputError, match="2 bands"):
        Map.read(path, band="rain")
    with pytest.raises(InputError, match="several variables"):
        MapSeries.read(path)
    series = MapSeries.read(path, band="rain", interpolate=False)
    second = Map.read(path, band="rain:2", interpolate=False)
    for found, factor in [(series(1), 1), (series(2), 2), (second, 2)]:
        np.testing.assert_array_equal(found.at_lonlat(*np.meshgrid(LON[0], LAT[0])), factor * HOLED)


@pytest.mark.parametrize("order", ["yx", "xy"])
def test_netcdf_whose_axes_differ_only_in_name(tmp_path, order):
    square, axes = VALUES[:, :3], dict.fromkeys(order, ([50, 150, 250], "m"))
    stored = square[::-1] if order == "yx" else square[::-1].T
    same(Map.read(netcdf(tmp_path / "map.nc", axes, {"rain": stored})), square)


def test_netcdf_with_a_damaged_header_is_refused(tmp_path):
    path = netcdf(tmp_path / "map.nc", {"lat": LAT, "lon": LON}, {"rain": VALUES})
    path.write_bytes(path.read_bytes()[:12] + b"e9" + path.read_bytes()[12:])
    with pytest.raises(InputError, match="damaged"):
        Map.read(path)


def test_netcdf_with_time_last_is_refused(tmp_path):
    axes = {"lat": LAT, "lon": LON, "time": ([0, 1], "days since 2000-01-01")}
    with pytest.raises(InputError, match="last two dimensions"):
        MapSeries.read(netcdf(tmp_path / "map.nc", axes, {"rain": np.dstack([VALUES] * 2)}))


@pytest.mark.parametrize("latitudes", [[40, 41, 47], [40, 40.01, 40.05]])
def test_netcdf_with_uneven_rows_is_refused(tmp_path, latitudes):
    axes = {"lat": (latitudes, "degrees_north"), "lon": LON}
    with pytest.raises(InputError, match="even"):
        Map.read(netcdf(tmp_path / "map.nc", axes, {"rain": VALUES}))


@pytest.mark.parametrize("longitudes", [[178.5, 179.5, -179.5, -178.5], [358.5, 359.5, 0.5, 1.5]])
def test_longitudes_may_jump_by_a_turn(tmp_path, longitudes):
    path = netcdf(tmp_path / "map.nc", {"lat": LAT, "long": (longitudes, "")}, {"rain": VALUES})
    found = Map.read(path, interpolate=False).at_lonlat(*np.meshgrid(longitudes, LAT[0]))
    np.testing.assert_array_equal(found, VALUES)


def test_depths_are_not_taken_for_steps_in_time(tmp_path):
    axes = {"time": ([0, 1], "days since 2000-01-01"), "depth": ([0, 10], "m")}
    axes |= {"y": ([250, 150, 50], "m"), "x": ([50, 150, 250, 350], "m")}
    heat = np.array([[1, 10], [2, 20]])[..., None, None] * VALUES
    path = netcdf(tmp_path / "map.nc", axes, {"heat": heat})
    with pytest.raises(InputError, match=r"'heat\[depth=0\]', 'heat\[depth=10\]'"):
        MapSeries.read(path)
    deep = MapSeries.read(path, band="heat[depth=10]")
    np.testing.assert_array_equal([each.values for each in deep], heat[:, 1])


@pytest.mark.parametrize(
    ("marker", "attributes"),
    [(-6, {"missing_value": [-5.0, -6.0]}), (99, {"valid_max": 12.25}), (-1, {"valid_min": 1.5})],
)
def test_each_way_of_marking_nodata(tmp_path, marker, attributes):
    axes = {"y": ([250, 150, 50], "m"), "x": ([50, 150, 250, 350], "m")}
    rain = {"rain": np.where(HOLE, marker, VALUES)}
    same(Map.read(netcdf(tmp_path / "map.nc", axes, rain, **attributes)), HOLED)


def test_axes_in_kilometres_with_a_crs_in_metres(tmp_path):
    axes = {"y": ([4400.25, 4400.15, 4400.05], "km"), "x": ([500.05, 500.15, 500.25, 500.35], "km")}
    path = netcdf(tmp_path / "map.nc", axes, {"rain": VALUES}, grid_mapping="crs")

    def describe_crs(**attributes):
        with netcdf_file(path, "a") as file:
            for name, value in attributes.items():
                setattr(file.variables["x"], name, value)
            file.variables["rain"].grid_mapping = "x"

    describe_crs(grid_mapping_name="transverse_mercator", false_easting=500.0)
    with pytest.raises(InputError, match="in m or in km"):
        Map.read(path)
    describe_crs(crs_wkt=CRS(UTM).to_wkt("WKT1_GDAL"))
    assert Map.read(path).bounds == pytest.approx(BOUNDS)


def test_without_coordinates_the_guess_at_north_is_said(tmp_path):
    with netcdf_file(path := tmp_path / "map.nc", "w") as file:
        file.createDimension("row", 3)
        file.createDimension("column", 4)
        file.createVariable("rain", "d", ("row", "column"))[:] = VALUES
    with pytest.warns(ModelWarning, match="southernmost"):
        same(Map.read(path, bounds=BOUNDS), VALUES[::-1])


def test_a_long_series_keeps_its_order(tmp_path):
    axes = {"time": (np.arange(365), "days since 2000-01-01")}
    axes |= {"y": ([250, 150, 50], "m"), "x": ([50, 150, 250, 350], "m")}
    rain = np.arange(1, 366)[:, None, None] * HOLED
    series = MapSeries.read(netcdf(tmp_path / "map.nc", axes, {"rain": rain}))
    np.testing.assert_array_equal([each.values for each in series], rain)
