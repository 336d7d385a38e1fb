"""The single-diode PV model, and a kWp's output on the month-by-hour grid."""

import numpy as np
from numpy.typing import ArrayLike
from pvlib import pvsystem, temperature
from pydantic import Field

from wattsweep.farm.model.sections import Positive, Section
from wattsweep.farm.model.weather import MonthlyWeather, panel_w_per_m2
from wattsweep_envs.support.arrays import Floats

BAND_GAP_EV = 1.12  # Crystalline silicon.
STANDARD_W_PER_M2 = 1000.0
STANDARD_C = 25.0
DARK_W_PER_M2 = 1e-3
PAPER_YIELD_FACTOR = 1.118  # Its 13.1 MWh from 11 kWp is more than its weather gives.

BOUNDS = {
    "photocurrent_a": (1.0, 8.0),
    "saturation_current_a": (1e-12, 1e-5),
    "ideality": (1.0, 2.0),
    "series_ohm": (0.1, 2.0),
    "shunt_ohm": (100.0, 5000.0),
}
"""The five parameters, with the ranges within which the paper fits them."""


class Module(Section):
    photocurrent_a: float = Field(7.65, ge=0.1, le=30)
    """Light current at 1,000 W/m² and 25 °C (paper)."""
    saturation_current_a: float = Field(6e-7, ge=1e-15, le=1e-4)
    """The diode's saturation current at 25 °C (paper)."""
    ideality: float = Field(1.69, ge=0.5, le=3)
    """The diode's ideality factor (paper)."""
    series_ohm: float = Field(1.67, ge=0, le=10)
    """Series resistance (paper)."""
    shunt_ohm: float = Field(940, ge=10)
    """Parallel resistance (paper)."""
    cells: int = Field(96, ge=20, le=300)
    """Cells in series."""
    photocurrent_per_k: float = Field(0.0005, ge=0, le=0.005)
    """Relative rise of the light current with temperature."""

    def parameters(self) -> Floats:
        """The five parameters, in the order of `BOUNDS`."""
        return np.array([getattr(self, name) for name in BOUNDS])


class Panels(Section):
    tilt_deg: float = Field(35, ge=0, le=90)
    """Slope from the horizontal."""
    azimuth_deg: float = Field(180, ge=0, le=360)
    """Direction faced, clockwise from north."""
    yield_factor: Positive | None = None
    """Multiplies the panels' DC output, which counts no loss; set it from a local yield. Null
    gives 1, or 1.118 (calibrated) while the herd, weather and panels are all the paper's."""
    module: Module = Module()
    """The parameters of the single-diode model, which `wattsweep farm fit-pv` fits."""


def cell_temperature_c(w_per_m2: ArrayLike, air_c: ArrayLike, wind_m_per_s: ArrayLike) -> Floats:
    """Faiman's model of a free-standing module."""
    return np.asarray(temperature.faiman(w_per_m2, air_c, wind_m_per_s))


def module_power_w(
    module: Module, w_per_m2: ArrayLike, cell_c: ArrayLike, parameters: Floats | None = None
) -> Floats:
    """DC power at the maximum power point.

    `parameters` stand in for the module's five, along their first axis; their other axes
    broadcast with the weather, so that a whole population of modules is solved at once.
    """
    photocurrent_a, saturation_a, ideality, series_ohm, shunt_ohm = (
        module.parameters() if parameters is None else parameters
    )
    # With a constant ideality and shunt, PVsyst's equations are Villalva's, which the paper uses.
    circuit = pvsystem.calcparams_pvsyst(
        np.maximum(w_per_m2, DARK_W_PER_M2),
        np.asarray(cell_c),
        alpha_sc=module.photocurrent_per_k * photocurrent_a,
        gamma_ref=ideality,
        mu_gamma=0,
        I_L_ref=photocurrent_a,
        I_o_ref=saturation_a,
        R_sh_ref=shunt_ohm,
        R_sh_0=shunt_ohm,
        R_s=series_ohm,
        cells_in_series=module.cells,
        EgRef=BAND_GAP_EV,
    )
    power_w = pvsystem.max_power_point(*np.broadcast_arrays(*circuit), method="newton")["p_mp"]
    return np.where(np.greater(w_per_m2, DARK_W_PER_M2), power_w, 0.0)


def rated_power_w(module: Module) -> float:
    """A module's power at standard test conditions."""
    return float(module_power_w(module, STANDARD_W_PER_M2, STANDARD_C))


def kw_per_kwp(panels: Panels, weather: MonthlyWeather) -> Floats:
    """The output of one kWp, by month and hour."""
    w_per_m2 = panel_w_per_m2(weather, panels.tilt_deg, panels.azimuth_deg)
    cell_c = cell_temperature_c(
        w_per_m2, np.array(weather.air_c)[:, None], np.array(weather.wind_m_per_s)[:, None]
    )
    power_w = module_power_w(panels.module, w_per_m2, cell_c)
    return (panels.yield_factor or 1.0) * power_w / rated_power_w(panels.module)
