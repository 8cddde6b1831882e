"""Which valuation each kind of item gets. A projection's kernels are loaded only for one."""

from typing import NamedTuple

from glwb_dask.model.projection import Projection
from glwb_dask.model.settings import Settings
from glwb_dask.valuation import evaluate
from glwb_dask.valuation.books.evaluate import evaluate_portion
from glwb_dask.valuation.books.portion import Piece, Portion, Valued
from glwb_dask.valuation.changes.piece import ChangePiece
from glwb_dask.valuation.changes.steps import explain_change
from glwb_dask.valuation.evaluate import Outcome
from glwb_dask.valuation.outputs import Labels
from glwb_dask.valuation.valuer import Calibration


class Solver(NamedTuple):
    outputs: tuple[str, ...]
    labels: Labels
    projection: Projection | None

    def scenario(self, settings: Settings, threads: int, calibration: Calibration | None) -> Outcome:
        if self.projection is None:
            return evaluate.evaluate(settings, self.outputs, self.labels, threads, calibration)
        from glwb_dask.valuation.projections.project import project_policy

        return project_policy(settings, self.projection, self.outputs, self.labels, threads, calibration)

    def portion(self, settings: Settings, portion: Portion | Piece | ChangePiece, threads: int) -> Valued:
        if isinstance(portion, ChangePiece):
            return explain_change(settings, portion, self.outputs, threads)
        if isinstance(portion, Portion):
            return evaluate_portion(settings, portion, self.outputs, self.labels, threads)
        from glwb_dask.valuation.projections.project import project_piece

        assert self.projection
        return project_piece(settings, portion, self.projection, self.outputs, self.labels, threads)
