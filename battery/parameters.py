"""What a cell is made of. These classes are also the schema of a cell file."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from swaptwin.battery.formulas import Curve, check_range, evaluate, tabulate

FARADAY_C_PER_MOL = 96485.33212
GAS_J_PER_MOL_K = 8.314462618
ZERO_C_IN_K = 273.15
REFERENCE_K = 298.15

# Curves are tabulated here. The ends stand just inside 0 and 1, where fits with a log have poles.
STOICHIOMETRIES = np.linspace(0.0, 1.0, 4097).clip(1e-6, 1 - 1e-6)

ModelName = Literal["spm", "spme"]

# What a curve may be where the cell is used. Elsewhere, fitted curves often run away.
DIFFUSIVITY_RANGE = (1e-22, 1e-6)
ENTROPIC_RANGE = (-0.02, 0.02)
SALT_DIFFUSIVITY_RANGE = (1e-14, 1e-4)
CONDUCTIVITY_RANGE = (1e-4, 1e3)


def _somewhere_within(bounds: tuple[float, float]) -> AfterValidator:
    """Only the whole cell shows which part of the curve is used; `load_cell` checks that part."""

    def check(curve: Curve) -> Curve:
        tabulate(curve, STOICHIOMETRIES, bounds)
        return curve

    return AfterValidator(check)


def _is_a_potential(curve: Curve) -> Curve:
    check_range(curve, np.linspace(0.4, 0.6, 200), (-1, 10))
    evaluate(curve, STOICHIOMETRIES)
    return curve


Activation = Annotated[float, Field(ge=0, le=3e5)]


class _Parameters(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Electrode(_Parameters):
    """One electrode's geometry, kinetics and open-circuit potential."""

    thickness_m: float = Field(ge=1e-7, le=1e-2)
    """Thickness of the coating."""
    active_fraction: float = Field(ge=0.01, le=1)
    """Share of the coating's volume that holds lithium."""
    radius_m: float = Field(ge=1e-9, le=1e-3)
    """Radius of a particle."""
    max_mol_per_m3: float = Field(ge=100, le=1e6)
    """Lithium in a full particle."""
    charged_stoichiometry: float = Field(ge=0, le=1)
    """How full the particle is in a new, charged cell. The two set the cell's lithium."""
    diffusivity_m2_per_s: Annotated[Curve, _somewhere_within(DIFFUSIVITY_RANGE)]
    """Diffusivity in the particle. A curve is read at the particle's mean stoichiometry."""
    diffusivity_activation_j_per_mol: Activation = 0.0
    """Activation energy of that diffusivity."""
    rate_constant: float = Field(ge=1e-12, le=1)
    """k in the exchange current density k·√(c_e·c·(c_max − c)), in A/m²·(m³/mol)^1.5."""
    rate_activation_j_per_mol: Activation = 0.0
    """Activation energy of that constant."""
    potential_v: Annotated[Curve, AfterValidator(_is_a_potential)]
    """Open-circuit potential: a formula in the stoichiometry x, or [x, volts] points."""
    entropic_v_per_k: Annotated[Curve, _somewhere_within(ENTROPIC_RANGE)] = 0.0
    """Change of that potential with temperature, in the same forms."""

    @model_validator(mode="after")
    def _potential_falls(self) -> Self:
        empty_v, *_, full_v = evaluate(self.potential_v, STOICHIOMETRIES)
        if empty_v <= full_v:
            raise ValueError(
                f"its open-circuit potential must fall as it fills, but goes from {empty_v:g} V "
                f"to {full_v:g} V; give the curve against the stoichiometry"
            )
        return self


class _Pores(_Parameters):
    porosity: float = Field(ge=0.01, le=1)
    """Share of the layer's volume that the electrolyte fills."""
    transport_efficiency: float = Field(ge=1e-4, le=1)
    """Diffusivity and conductivity in the layer, as a share of the free electrolyte's."""


class PorousElectrode(_Pores):
    """How an electrode lets ions and electrons through."""

    conductivity_s_per_m: float = Field(ge=1e-5, le=1e12)
    """Effective conductivity of the solid."""


class Separator(_Pores):
    """The porous layer between the electrodes."""

    thickness_m: float = Field(ge=1e-7, le=1e-2)
    """Thickness of the separator."""


class Electrolyte(_Parameters):
    """The electrolyte and the layers that it fills. In its curves, x is the salt in mol/m³."""

    transference_number: float = Field(ge=-1, lt=1)
    """t₊: the share of the current that lithium ions carry."""
    thermodynamic_factor: float = Field(1.0, gt=0, le=20)
    """1 + d ln f / d ln c, which is 1 in an ideal solution."""
    diffusivity_m2_per_s: Curve
    """Diffusivity of the salt."""
    diffusivity_activation_j_per_mol: Activation = 0.0
    """Activation energy of that diffusivity."""
    conductivity_s_per_m: Curve
    """Ionic conductivity. A curve is read at the mean concentration."""
    conductivity_activation_j_per_mol: Activation = 0.0
    """Activation energy of that conductivity."""
    negative: PorousElectrode
    separator: Separator
    positive: PorousElectrode


class Sei(_Parameters):
    """Growth of the solid-electrolyte interphase, the film that ages the negative electrode."""

    exchange_a_per_m2: float = Field(1e-10, gt=0, le=1)
    """j₀ at 25 °C. A pack replaces it with the value that meets its calendar life."""
    transfer_coefficient: float = Field(1.0, gt=0, le=1)
    """α: how steeply growth rises as the negative potential falls."""
    activation_j_per_mol: Activation = 75000.0
    """Activation energy of j₀."""
    potential_v: float = Field(0.4, ge=0, le=2)
    """Open-circuit potential of the reaction."""
    molar_volume_m3_per_mol: float = Field(9.585e-5, gt=0, le=1e-2)
    """Volume of a mole of film."""
    lithium_per_molecule: float = Field(2.0, ge=0.1, le=10)
    """Moles of lithium in a mole of film."""
    resistivity_ohm_m: float = Field(2e5, ge=0, le=1e9)
    """Resistivity of the film."""
    initial_thickness_m: float = Field(5e-9, ge=0, le=1e-5)
    """The film on a new cell."""
    cycling_activation_j_per_mol: Activation = 20000.0
    """Activation energy of the loss in proportion to the charge moved, which only packs have."""


class Cell(_Parameters):
    """A whole cell: its electrodes, voltage limits, heat balance and ageing."""

    format: Literal[1] = 1
    """Version of this file format."""
    name: str = "unnamed cell"
    """What messages call the cell."""
    fitted_with: ModelName | None = None
    """The model for which `swaptwin fit` chose these values. The other one draws a warning."""
    min_voltage_v: float = Field(ge=0.5, le=6)
    """Lower limit. At rest it marks SOC 0."""
    max_voltage_v: float = Field(ge=0.5, le=6)
    """Upper limit. At rest it marks SOC 1."""
    electrode_area_m2: float = Field(ge=1e-6, le=1e3)
    """Area of all the electrode pairs together."""
    electrolyte_mol_per_m3: float = Field(1000.0, ge=1, le=1e5)
    """Salt concentration at rest."""
    reference_temperature_k: float = Field(REFERENCE_K, ge=233, le=353)
    """The temperature at which the electrodes' values hold."""
    series_resistance_ohm: float = Field(0.0, ge=0, le=1e3)
    """Resistance of tabs and contacts. In the SPM it can stand in for the electrolyte's too."""
    heat_capacity_j_per_k: float = Field(ge=1e-3, le=1e6)
    """Heat that warms the cell by a kelvin."""
    cooling_w_per_k: float = Field(ge=0, le=1e4)
    """Cooling of the cell on its own. A pack has its own value."""
    negative: Electrode
    positive: Electrode
    electrolyte: Electrolyte | None = None
    """Only the model `spme` needs it."""
    sei: Sei = Sei()

    def full_charge_c(self, electrode: Electrode) -> float:
        """Charge that takes an electrode from stoichiometry 0 to 1."""
        return self._active_m3(electrode) * electrode.max_mol_per_m3 * FARADAY_C_PER_MOL

    def particle_area_m2(self, electrode: Electrode) -> float:
        return 3 * self._active_m3(electrode) / electrode.radius_m

    @property
    def lithium_c(self) -> float:
        """Lithium in both electrodes of a new cell."""
        electrodes = (self.negative, self.positive)
        return sum(self.full_charge_c(each) * each.charged_stoichiometry for each in electrodes)

    def _active_m3(self, electrode: Electrode) -> float:
        return self.electrode_area_m2 * electrode.thickness_m * electrode.active_fraction

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.min_voltage_v >= self.max_voltage_v:
            raise ValueError("min_voltage_v must be below max_voltage_v")
        return self
