"""A built-in scheme whose solver is a program by itself, between two small ones.

The cone solver and the joint design take far longer to compile than all the rest of a study. They
see only the channels' coordinates in their own span, whose shapes are the same for any number of
antennas past K m. So a sweep over antennas, judges or metrics compiles each solver once.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from mcsec.engine.counting import Index
from mcsec.engine.cut import Cut, Judging, Places, Values, batch_at, noted
from mcsec.engine.devices import ANY_RANGE
from mcsec.engine.kernel import Layout, Range, Report
from mcsec.engine.tiles import Tile
from mcsec.numerics.hardware import Devices, for_all
from mcsec.numerics.programs import Program, program
from mcsec.pipeline.vectors import VectorPipeline
from mcsec.solver import conic
from mcsec.steps.arrays import ErrorModel, PerDraw, Power
from mcsec.tuning import scaled_batch


class Spanned(NamedTuple):
    """All that a solver needs of a batch."""

    span: conic.Span
    norm_r: PerDraw
    norm_e: Float[Array, "K draw"]  # 0 for the room after the cell's eavesdroppers.
    present: Float[Array, "K draw"]


class CellNumbers(NamedTuple):
    """A cell's row in its tile, and its numbers."""

    row: np.ndarray
    setting: np.ndarray
    power: np.ndarray
    layout: Layout


def reduce_batch(
    pipeline: VectorPipeline,
    batch: int,
    is_sobol: bool,
    widest: int,
    block: Range,
    buffer: PyTree,
    places: Places,
) -> tuple[Spanned, PyTree]:
    """Prepare a batch for all cells: the solvers' part, padded to `widest` draws, and the rest."""
    given = batch_at(pipeline.drawing, batch, is_sobol, block, buffer, jnp.int32(0))
    (span, basis), errors = pipeline.prepare(given)
    norm_r, norm_e = given.links.norms()
    present = jnp.broadcast_to(pipeline.drawing.present(places.eavesdroppers), norm_e.shape)

    def padded(x: Array) -> Array:
        return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, widest - batch)])

    return jax.tree.map(padded, Spanned(span, norm_r, norm_e, present)), (basis, errors)


def solve_batch(
    solve: Callable[..., Any],
    batch: int,
    block: Range,
    spanned: Spanned,
    numbers: Float[Array, " 6"],
    *earlier: PyTree,
) -> PyTree:
    """Solve one cell's problems, given what the solvers before this one found."""
    (span, norm_r, norm_e, present), *earlier = jax.tree.map(  # type: ignore[assignment]
        lambda x: x[..., :batch], (spanned, *earlier)
    )
    noise_std, gain_e, *errors = numbers
    eps_r = ErrorModel(*errors[:2]).radius(norm_r)
    eps_e = ErrorModel(*errors[2:]).radius(gain_e * norm_e) * present
    problem = conic.set_up(span, gain_e, eps_r, eps_e).at_power(noise_std)
    return solve(problem, *earlier, block.batch(0, batch)[1])


def finish_batch(
    pipeline: VectorPipeline,
    batch: int,
    is_sobol: bool,
    held: tuple[Values, Report],
    block: Range,
    buffer: PyTree,
    places: Places,
    prepared: PyTree,
    solution: PyTree,
    cell: CellNumbers,
) -> tuple[Values, Report]:
    """Take one cell's solutions to the antennas, and judge and measure them."""
    at: Index = jnp.int32(0)
    given = batch_at(pipeline.drawing, batch, is_sobol, block, buffer, at)
    sent = pipeline.scheme.lift(prepared[0], solution)  # type: ignore[attr-defined]
    outcomes = pipeline.outcomes(given, places.eavesdroppers, prepared, sent)
    outcome = outcomes(cell.layout.setting(cell.setting))(Power(*cell.power))
    return noted(pipeline, held, outcome, given.wanted, cell.row, at, places)


class Solved(Cut):
    """Counts a tile of one pipeline, whose scheme has `solvers`. Each block is one batch."""

    def __init__(self, tile: Tile, targets: np.ndarray, is_sobol: bool, devices: Devices) -> None:
        super().__init__(tile, targets, is_sobol, devices)
        scheme, [batch] = tile.pipeline.steps[0], self.batches
        # The last solver works at the pipeline's batch, and each before it at its own.
        *before, (last, _) = scheme.solvers(self.hardware.platform)  # type: ignore[attr-defined]
        self._solvers = [(x, max(scaled_batch(own, self.hardware), batch)) for x, own in before]
        self._solvers.append((last, batch))
        self._sees_errors = scheme.sees_errors  # type: ignore[attr-defined]

    def judging_programs(self) -> Iterator[Program]:
        """Each program's types follow from tracing the one before it."""
        static = self.tile.pipeline, self.batches[0], self.is_sobol
        given, devices = (ANY_RANGE, self.buffer, self.places), self.devices
        widest = max(batch for _, batch in self._solvers)
        yield (reduce := program(reduce_batch, (*static, widest), given, devices, many_loops=True))
        (spanned, prepared), found = reduce.results(), list[PyTree]()
        numbers, cell = self._numbers(0)
        for solver in self._solvers:
            arguments = ANY_RANGE, spanned, numbers, *found
            yield (solve := program(solve_batch, solver, arguments, devices, many_loops=True))
            found.append(solve.results())
        arguments = (self.values, self.blank(self.tile)), *given, prepared, found[-1], cell
        yield program(finish_batch, static, arguments, devices, True, many_loops=True)

    def judging(self, programs: list[Program], share: Callable[[PyTree], PyTree]) -> Judging:
        reduce, *solvers, finish = programs
        cells = for_all([self._numbers(row) for row in range(len(self.tile.cells))], self.devices)

        def judge(values: Values, reports: list[Report], *given: PyTree) -> tuple[Values, list]:
            (spanned, prepared), held = reduce(*given), (values, reports[0])
            for numbers, cell in cells:
                found: list[PyTree] = []
                for solve in solvers:
                    found.append(solve(given[0], spanned, numbers, *found))
                held = finish(held, *given, prepared, found[-1], cell)
            return held[0], [held[1]]

        return judge

    def _numbers(self, row: int) -> tuple[np.ndarray, CellNumbers]:
        """Give a cell's numbers, for the solvers and for the rest."""
        tile, (setting, power) = self.tile, self.tile.numbers(row)
        errors = np.array([*setting.error_r[:2], *setting.error_e[:2]]) * self._sees_errors
        cell = np.array(row, np.int32), tile.settings[row], tile.powers[row], Layout(tile.layout)
        return np.array([power.noise_std, setting.gain_e, *errors]), CellNumbers(*cell)
