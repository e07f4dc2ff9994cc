"""The scheme "joint": the beam, its power and the artificial noise, chosen together."""

from collections.abc import Callable
from dataclasses import dataclass

from mcsec.errors import InputError
from mcsec.schemes import entry_for
from mcsec.solver import joint as solver
from mcsec.steps.arrays import Batch, Channels, Power, Setting, Transmission
from mcsec.steps.cell import Cell
from mcsec.steps.costs import Cost
from mcsec.steps.interfaces import Scheme, Types


def joint(cell: Cell, links: Types) -> Scheme:
    if not cell.is_plain:
        given = {
            "error_correlation": cell.error_correlation > 0,
            "primary_users": cell.primary_users > 0,
            "antenna_share": cell.antenna_share < 1,
        }
        raise InputError(
            'scheme = "joint" is designed for spherical errors and a limit on the total power '
            f"alone, so it can't take {' or '.join(key for key in given if given[key])}. "
            'Use "robust" or "an" there, and run "joint" as a study of its own.'
        )
    solver.check_size(*cell.sizes)
    sizes = cell.sizes._replace(eavesdroppers=solver.padded_count(*cell.sizes))
    return Joint(sizes, entry_for(cell.scheme))


@dataclass(frozen=True)
class Joint(Scheme[solver.Span]):
    def cost(self, platform: str) -> Cost:
        return Cost(solver.batch_size(platform, *self.sizes), solver.nanoseconds(*self.sizes), True)

    def prepare(self, batch: Batch) -> solver.Span:
        return solver.span_of(batch.links.h_r, batch.links.h_e)

    def design(
        self, prepared: solver.Span, channels: Channels, setting: Setting
    ) -> Callable[[Power], Transmission]:
        def transmit(power: Power) -> Transmission:
            radii = channels.eps_r, channels.eps_e
            found = solver.design(prepared, *radii, power.noise_std, setting.gain_e)
            return Transmission(
                found.beam,
                found.signal_share,
                found.covariance,
                guarantee=found.rates.secrecy,
                unconverged=~found.converged,
            )

        return transmit
