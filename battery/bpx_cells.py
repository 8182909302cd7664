"""Takes a cell from a BPX document (Battery Parameter eXchange), checked by the `bpx` library."""

import logging
import math
import warnings
from typing import Any

from pydantic import ValidationError

from swaptwin.battery.parameters import FARADAY_C_PER_MOL, REFERENCE_K, Cell

with warnings.catch_warnings(action="ignore"):  # It uses names that pyparsing has deprecated.
    import bpx

log = logging.getLogger(__name__)

_ELECTRODES = {"negative": "Negative electrode", "positive": "Positive electrode"}
_POTENTIAL = "OCP [V]"
# BPX defines its rate constant at the initial concentration, so the value itself cancels.
_ELECTROLYTE_MOL_PER_M3 = 1000.0
_STILL_AIR_W_PER_M2_K = 10.0


def cell_from_bpx(document: dict[str, Any], name: str) -> Cell:
    """Raises ValueError, with the place and the cure."""
    parsed, potentials = _validate(document)
    parameters = parsed.parameterisation
    blocks = {"Cell": parameters.cell} | {
        title: getattr(parameters, f"{side}_electrode") for side, title in _ELECTRODES.items()
    }
    for title, block in blocks.items():
        if block is None:
            raise ValueError(f"Parameterisation > {title}: is missing; add it")
    if parsed.state and parsed.state.degradation:
        log.warning("%s: State > Degradation is not used; the cell starts new", name)
    body = parameters.cell
    fields = {
        "name": parsed.header.title or name,
        "min_voltage_v": body.lower_voltage_cutoff,
        "max_voltage_v": body.upper_voltage_cutoff,
        "electrode_area_m2": body.electrode_area * body.number_of_electrodes,
        "electrolyte_mol_per_m3": _ELECTROLYTE_MOL_PER_M3,
        "reference_temperature_k": body.reference_temperature or REFERENCE_K,
        **_thermal(parsed, name),
    }
    for side, title in _ELECTRODES.items():
        fields[side] = _electrode(blocks[title], side, potentials.get(title), name)
    return Cell.model_validate(fields)


def _validate(document: dict[str, Any]) -> tuple[Any, dict[str, str]]:
    """The library's reading of the document, and the potentials that are formulas.

    The library would run those as Python, from temporary files that it never removes. So it sees
    a number in their place, and our own evaluator checks them.
    """
    potentials = {}
    try:
        for title in _ELECTRODES.values():
            block = document["Parameterisation"].get(title, {})
            if isinstance(block.get(_POTENTIAL), str):
                potentials[title], block[_POTENTIAL] = block[_POTENTIAL], 0.0
        with warnings.catch_warnings(action="ignore"):  # About old versions, which it converts.
            return bpx.parse_bpx_obj(document), potentials
    except ValidationError as error:
        problem = error.errors()[0]
        place = " > ".join(str(part) for part in problem["loc"]) or "Header"
        raise ValueError(f"{place}: {problem['msg']}; make it follow the BPX standard") from None
    except Exception as error:  # On a misshapen document its validators fail in many ways.
        raise ValueError(
            f"the BPX library cannot read it ({type(error).__name__}: {error!s:.200}); "
            "check the Header and Parameterisation blocks against the standard"
        ) from None


def _thermal(parsed: Any, name: str) -> dict[str, float]:
    body = parsed.parameterisation.cell
    environment = parsed.state and parsed.state.thermal_environment
    transfer = environment.heat_transfer_coefficient if environment else None
    factors = (body.density, body.specific_heat_capacity, body.volume)
    # About what lithium-ion cells have: 15 J/K for each Ah, and a can to hold them.
    size_ah = max(body.nominal_cell_capacity, 0.0)
    guessed_j_per_k, guessed_m2 = 15 * size_ah, 0.002 * size_ah ** (2 / 3)
    if None in factors or body.external_surface_area is None:
        log.warning(
            "%s: Cell lacks its density, specific heat, volume or surface area, "
            "so what is missing of its thermal data is guessed from its capacity",
            name,
        )
    area_m2 = guessed_m2 if body.external_surface_area is None else body.external_surface_area
    return {
        "heat_capacity_j_per_k": guessed_j_per_k if None in factors else math.prod(factors),
        "cooling_w_per_k": area_m2 * (_STILL_AIR_W_PER_M2_K if transfer is None else transfer),
    }


def _electrode(block: Any, side: str, formula: str | None, name: str) -> dict[str, Any]:
    title = _ELECTRODES[side]
    materials = getattr(block, "particle", None) or {"": block}
    if len(materials) > 1:
        raise ValueError(
            f"{title} > Particle: it blends {' and '.join(materials)}, but the model has one "
            "particle in each electrode; give a single material"
        )
    (particle,) = materials.values()
    if particle.ocp_lith is not None or particle.ocp_delith is not None:
        log.warning("%s: %s: hysteresis is not modelled; only OCP [V] is used", name, title)
    if not particle.maximum_concentration > 0:
        raise ValueError(f"{title} > Maximum concentration [mol.m-3]: must be above 0")
    return {
        "thickness_m": block.thickness,
        "active_fraction": particle.surface_area_per_unit_volume * particle.particle_radius / 3,
        "radius_m": particle.particle_radius,
        "max_mol_per_m3": particle.maximum_concentration,
        "charged_stoichiometry": (
            particle.maximum_stoichiometry if side == "negative" else particle.minimum_stoichiometry
        ),
        "diffusivity_m2_per_s": _curve(particle.diffusivity),
        "diffusivity_activation_j_per_mol": particle.diffusivity_activation_energy or 0.0,
        "rate_constant": particle.reaction_rate_constant
        * FARADAY_C_PER_MOL
        / (particle.maximum_concentration * math.sqrt(_ELECTROLYTE_MOL_PER_M3)),
        "rate_activation_j_per_mol": particle.reaction_rate_constant_activation_energy or 0.0,
        "potential_v": formula or _curve(particle.ocp),
        "entropic_v_per_k": _curve(particle.dudt or 0.0),
    }


def _curve(value: Any) -> Any:
    if isinstance(value, bpx.InterpolatedTable):
        return tuple(zip(value.x, value.y, strict=True))
    return str(value) if isinstance(value, str) else value
