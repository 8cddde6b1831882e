"""The backward recursion, as each thread runs it on its own slice of rate nodes."""

from typing import NamedTuple

from glwb_dask.arrays import Bools, Floats, Ints
from glwb_dask.solvers.compilation import cached_kernel, kernel
from glwb_dask.solvers.tree_imex.kernels.account_step import Branches, Diffusion, factor, share_edges, step_back
from glwb_dask.solvers.tree_imex.kernels.anniversary import (
    Accounts,
    Terms,
    plan_actions,
    surrender_within_year,
    take_best_action,
)
from glwb_dask.solvers.tree_imex.kernels.barrier import CANCELLED, wait_for_all
from glwb_dask.solvers.tree_imex.kernels.components import (
    LAYERS,
    TOTAL,
    split_best_action,
    split_surrender_within_year,
)
from glwb_dask.solvers.tree_imex.kernels.convolution import Convolution, convolve
from glwb_dask.solvers.tree_imex.kernels.health_mixing import mix_health, pay_out


class Steps(NamedTuple):
    """A policy year from its end to its start. A step is: surrender, jumps, a tree step, an account step."""

    lengths: Floats
    surrenders: Bools
    """One more than the steps: the last is at the start of the year."""
    jumps: Bools
    branches: Bools


class Market(NamedTuple):
    steps: Steps
    deviations: Floats
    """[block, lane]: x."""
    shifts: Floats
    """[year, step]: φ, so that r = x + φ."""
    tree: Branches
    no_tree: Branches
    diffusion: Diffusion
    jumps: Convolution


class Worker(NamedTuple):
    """One thread's slice of blocks, and its scratch space."""

    first_block: int
    end_block: int
    threads: int
    barrier: Ints
    edges: Floats
    """Shared, like the barrier: [side, block, end, layer, health, row]."""
    stencils: Floats
    columns: Floats
    factors: Floats
    padded: Floats
    spectral: Floats


@kernel
def _apply_anniversary(source: Floats, target: Floats, year: int, terms: Terms, accounts: Accounts, me: Worker) -> None:
    """V_n = 𝒜_n Ṽ_n, or the terminal payoff."""
    if year == len(terms.withdrawal) - 1:
        for block in range(me.first_block, me.end_block):
            for layer in range(target.shape[1]):
                for state in range(target.shape[2]):
                    pay_out(target[block, layer, state], accounts.values, terms.withdrawal[year], layer == TOTAL)
        return
    in_claim = 1 if terms.ltc[year] > 0 else 0
    for claims in range(in_claim + 1):
        plan_actions(me.stencils[claims], terms, accounts, year, claims * terms.ltc[year])
    for block in range(me.first_block, me.end_block):
        for state in range(target.shape[2]):
            stencils = me.stencils[terms.claiming[state] * in_claim]
            take_best_action(source[block, TOTAL, state], target[block, TOTAL, state], stencils, terms)
            if target.shape[1] == LAYERS:
                split_best_action(
                    source[block], target[block], state, year, stencils, terms, accounts.values, me.columns
                )


@kernel
def _mix(source: Floats, target: Floats, transition: Floats, withdrawal: float, accounts: Floats, me: Worker) -> None:
    """V̂ = ℋ V. Death pays into the total alone: that component is what the others leave."""
    for layer in range(source.shape[1]):
        pay_out(me.columns[0], accounts, withdrawal, layer == TOTAL)
        for block in range(me.first_block, me.end_block):
            mix_health(source[block, layer], target[block, layer], transition, me.columns[0])


@kernel
def _propagate(
    values: Floats, side: int, year: int, market: Market, penalty: float, accounts: Floats, me: Worker
) -> int:
    """Ṽ_n = ℱ_n V̂_{n+1}. Returns the side of `values` that holds the result."""
    steps = market.steps
    for step in range(len(steps.lengths) + 1):
        for block in range(me.first_block, me.end_block):
            for state in range(values.shape[3] if steps.surrenders[step] else 0):
                if values.shape[2] == LAYERS:
                    split_surrender_within_year(values[side, block], state, accounts, penalty, me.columns[0])
                surrender_within_year(values[side, block, TOTAL, state], accounts, penalty)
            if step < len(steps.lengths) and steps.jumps[step]:
                for layer in range(values.shape[2]):
                    for state in range(values.shape[3]):
                        convolve(values[side, block, layer, state], market.jumps, me.padded, me.spectral)
            # Only the printed scheme changes values between an account step, which shares its edges, and a tree step.
            for layer in range(values.shape[2] if market.diffusion.as_printed else 0):
                for state in range(values.shape[3]):
                    share_edges(values[side, block, layer, state], layer, state, block, market.tree, me.edges[side])
        # Neighbours' edges must be ready to be read, and no longer be reading ours.
        wait_for_all(me.barrier, me.threads)
        if step < len(steps.lengths):
            tree, length = market.tree if steps.branches[step] else market.no_tree, steps.lengths[step]
            for block in range(me.first_block, me.end_block):
                factor(me.factors, market.deviations[block], market.shifts[year, step], length, market.diffusion)
                step_back(values, me.edges, side, block, tree, me.factors, length, market.diffusion)
            side = 1 - side
    return side


@cached_kernel
def roll_back(
    values: Floats,
    side: int,
    from_year: int,
    to_year: int,
    terms: Terms,
    transitions: Floats,
    market: Market,
    accounts: Accounts,
    me: Worker,
) -> int:
    """Turn the continuation value Ṽ at `from_year`, in values[side], into that at `to_year`. Returns its side."""
    for year in range(from_year - 1, to_year - 1, -1):
        if me.barrier[CANCELLED]:
            break
        _apply_anniversary(values[side], values[1 - side], year + 1, terms, accounts, me)
        _mix(values[1 - side], values[side], transitions[year], terms.withdrawal[year + 1], accounts.values, me)
        side = _propagate(values, side, year, market, terms.penalty[year], accounts.values, me)
    return side
