"""A complete DPFC design and its charts."""

import math
from dataclasses import dataclass

import numpy as np

from hdt_pp.design.dpfc import lcl, transformer
from hdt_pp.design.dpfc.control import Gains, Loop
from hdt_pp.design.dpfc.lcl import Damping, LclFilter
from hdt_pp.design.dpfc.rating import ModuleRating
from hdt_pp.design.dpfc.sizing import Bridge, FilterFigures, damping_circuit
from hdt_pp.design.dpfc.transformer import ClampOnTransformer
from hdt_pp.design.sheet import Bode, Chart, Curves, Design, Nyquist, shown


@dataclass(frozen=True, eq=False)
class DpfcDesign(Design):
    """One module, and the loops that control all of a line's modules."""

    notes: tuple[str, ...]
    z_line_ohm: complex
    z_loop_ohm: complex
    vn_v: float = shown("Line voltage", "V")
    f_hz: float = shown("Frequency", "Hz")
    modules_per_phase: int = shown("Modules per phase")
    control_range_pu: float = shown("Control range on this grid", "pu")
    rating: ModuleRating = shown("Module")
    transformer: ClampOnTransformer = shown("Clamp-on transformer")
    filter: LclFilter = shown("LCL filter")
    damping: Damping = shown("Damping")
    filter_figures: FilterFigures = shown("Damped filter")
    bridge: Bridge = shown("Bridge")
    gains: Gains = shown("Control")
    flow_loop: Loop = shown("Flow loop")
    dc_link_loop: Loop = shown("DC link loop")
    third_harmonic_loop: Loop | None = shown("Third-harmonic current loop")

    def charts(self) -> list[Chart]:
        """The weight curve (Fig. 2), the filter with each damping circuit (Fig. 4) and the loop gains."""
        core = self.transformer
        hole = math.pi * core.inner_diameter_m
        path = hole + (core.path_m - hole) * np.geomspace(0.2, 5, 200)
        steel, copper = transformer.weights(
            path, core.core_area_m2, core.inner_diameter_m, core.turns * core.wire_m2
        )
        weight = {"core": (path, steel), "secondary": (path, copper), "total": (path, steel + copper)}
        circuits = {kind: damping_circuit(kind, self.filter, None, None, None) for kind in lcl.DAMPING_KINDS}
        circuits[self.damping.kind] = self.damping
        f = np.union1d(np.geomspace(1, 1e5, 600), [lcl.filter_peak(self.filter, None)[0]])
        filters = {"undamped": lcl.filter_response(self.filter, None, f)}
        filters |= {f"{kind} damping": lcl.filter_response(self.filter, d, f) for kind, d in circuits.items()}
        loops = {
            "flow": self.flow_loop,
            "DC link": self.dc_link_loop,
            "third harmonic": self.third_harmonic_loop,
        }
        f_loop = np.geomspace(0.11, 0.49 / self.gains.sample_s, 1200)
        gains = {name: loop.response(f_loop) for name, loop in loops.items() if loop}
        return [
            Curves("Transformer weight", "Mean magnetic path [m]", "Weight [kg]", weight),
            Bode("LCL filter", f, filters),
            Bode("Loop gains", f_loop, gains),
            Nyquist("Loop gains", gains),
        ]
