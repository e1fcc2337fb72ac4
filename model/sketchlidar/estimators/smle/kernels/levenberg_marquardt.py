"""The fit of K surfaces, by Levenberg-Marquardt steps in their positions.

At each position the fractions are solved for exactly (variable projection). That straightens the
curved valley in which two close surfaces trade position against fraction.
"""

import numpy as np

from sketchlidar._jit import compiled, inner
from sketchlidar._jit.lanes import (
    LaneArray,
    Lanes,
    any_lane,
    filled,
    scratch,
    where,
    widened,
    width,
)
from sketchlidar.arrays import Array, Floats
from sketchlidar.estimators.smle.fit import BACKGROUND_FLOOR
from sketchlidar.estimators.smle.kernels.algebra import dot
from sketchlidar.estimators.smle.kernels.blocks import read, read_row, read_sketch, write
from sketchlidar.estimators.smle.kernels.grid_search import WORK_ROWS, Grid, highest_peak
from sketchlidar.estimators.smle.kernels.linearised import (
    Workspace,
    best_fractions,
    influence,
    linearise,
    make_workspace,
    normal_equations,
    solve,
    weighted_residual,
    whiten_sketch,
)
from sketchlidar.estimators.smle.kernels.weights import Pairs, second_moment, weighting_background

_STEPS = 40
_CONVERGED = 0.05**2  # in chi-squared, so a step of 0.05 standard deviations
_IRLS_CONVERGED = 0.2**2  # Weights that move the fit less than this leave a tenth as much to do.
_FIRST_ROUND = 4  # The weights that are given must be this much nearer, in chi-squared.
_LINEAR = 0.05**2  # of the longest step, squared
_OPTIMISM = 3  # An attempt may yet gain this many times what its next step predicts.
_UNDAMPED_ROUNDS = 3  # After these the weights move only halfway, which damps a cycle.


@compiled(does="the fit of several surfaces")
def fit_several(
    grid: Grid,
    pairs: Pairs,
    max_step: float,
    rounds: int,
    z: Floats,
    count: Floats,
    weighting_turns: Floats,
    weighting_share: Floats,
    starts: Floats,
    goal: Floats,
    position: Floats,
    fraction: Floats,
    deviation: Floats,
    chi_squared: Floats,
    converged: Array,
) -> None:
    """Minimise from each start and keep the lowest; then do up to `rounds` rounds of IRLS.

    Every array has a row for each pixel. A row of `starts` holds the tries one after another, K
    positions each. If it is one short, the last is the highest peak of the weighted residual. A try
    ends once the chi-squared `goal` is out of its reach. No step is longer than `max_step`. With
    `rounds`, the weighting is the only start, and `deviation` is filled.
    """
    surfaces, space = position.shape[1], make_workspace(pairs, position.shape[1])
    like = filled(0.0, pairs.response)
    zero = widened(like)
    vectors, search = scratch(2, z.shape[1], like), scratch(WORK_ROWS, grid.work_columns, like)
    sketch, samples = vectors[0], scratch(1, grid.points + 2, like)[0]
    weighting, state = scratch(2, weighting_turns.shape[1], zero), scratch(8, surfaces, zero)
    best_turns, best_share, turns, share = state[0], state[1], state[2], state[3]
    kept, work = scratch(2 * surfaces + 1, 2 * surfaces + 1, zero), scratch(2, 2 * surfaces, zero)
    tries = scratch(1, starts.shape[1] + 1, zero)[0]
    for first in range(0, len(z), width(like)):
        read_sketch(z, first, sketch)
        read_row(weighting_turns, first, 0, weighting[0])
        read_row(weighting_share, first, 0, weighting[1])
        read_row(starts, first, 0, tries[:-1])
        photons = read(count, first, 0, tries)
        moving = unconverged = photons > 0
        lowest = zero + np.inf
        for k in range(surfaces):
            best_turns[k] = best_share[k] = zero
        for done in range(rounds + 1):
            second_moment(
                pairs, photons, weighting[0], weighting[1], BACKGROUND_FLOOR, space.moments,
                space.factor,
            )  # fmt: skip
            whiten_sketch(space, sketch)
            if starts.shape[1] % surfaces:
                weighted_residual(grid, space, sketch, weighting, vectors[1])
                tries[-1] = widened(highest_peak(grid, vectors[1], samples, search)[0])
            for attempt in range(-(-starts.shape[1] // surfaces)):
                for k in range(surfaces):
                    turns[k] = tries[attempt * surfaces + k]
                linearise(grid, space, turns)
                at_start = best_fractions(space, state[5], work[1])
                if rounds:
                    _spread(space, moving, weighting[1], state[5:], work[0], vectors[1])
                lowest = where(moving & (zero < done), np.inf, lowest)
                to_beat = np.minimum(lowest, read(goal, first, 0, tries) / photons)
                stale = _left_by(space.products, weighting[1]) if rounds else zero
                left, ran_out = _levenberg_marquardt(
                    grid, space, max_step, photons, moving, at_start, to_beat, state[2:], kept, work
                )
                better = moving & (left < lowest)
                lowest = where(better, left, lowest)
                unconverged = where(better, ran_out, unconverged)
                for k in range(surfaces):
                    best_turns[k] = where(better, turns[k], best_turns[k])
                    best_share[k] = where(better, share[k], best_share[k])
            if rounds == 0:
                break
            relaxation = 1.0 if done < _UNDAMPED_ROUNDS else 0.5
            for k in range(surfaces):
                tries[k] = turns[k]
                weighting[0, k] += relaxation * (best_turns[k] - weighting[0, k])
                weighting[1, k] += relaxation * (best_share[k] - weighting[1, k])
            # At first the fractions too may be far from their fit.
            gained = at_start - left if done else _FIRST_ROUND * (stale - left)
            moving = moving & (photons * gained > _IRLS_CONVERGED)
            unconverged = unconverged | moving
            if not any_lane(moving):
                break
        for k in range(surfaces):
            write(position, first, k, best_turns[k])
            write(fraction, first, k, best_share[k])
            if rounds:
                write(deviation, first, k, _deviation(k, best_share, state[5:], photons))
        write(chi_squared, first, 0, photons * np.maximum(lowest, 0.0))
        write(converged, first, 0, ~unconverged)


@inner
def _total(share: LaneArray) -> Lanes:
    total = filled(0.0, share)
    for k in range(len(share)):
        total += share[k]
    return total


@inner
def _left_by(products: LaneArray, share: LaneArray) -> Lanes:
    """r' W r for the pulses as they are linearised, with these fractions."""
    left = products[-1, -1]
    for i in range(len(share)):
        left += share[i] * (share[i] * products[i, i] - 2 * products[-1, i])
        for j in range(i):
            left += 2 * share[i] * share[j] * products[i, j]
    return left


@inner
def _spread(
    space: Workspace,
    moving: Lanes,
    weighting: LaneArray,
    state: LaneArray,
    work: LaneArray,
    vector: LaneArray,
) -> None:
    """For surfaces with the fractions state[0], the variance of each one's influence g' x.

    state[1] gets it for a photon x of background, and state[2] for one of signal. M is a mixture
    of those two, and the first is |g|^2 / 2, which gives the second.
    """
    surfaces, background = state.shape[1], weighting_background(_total(weighting), BACKGROUND_FLOOR)
    normal_equations(space.products, state[0], 2 * surfaces, filled(0.0, work), space.system)
    for k in range(surfaces):
        mixed = influence(space, surfaces + k, work, vector)
        flat = 0.5 * widened(dot(vector, vector))
        state[1, k] = where(moving, flat, state[1, k])
        state[2, k] = where(moving, (mixed - background * flat) / (1 - background), state[2, k])


@inner
def _deviation(k: int, share: LaneArray, state: LaneArray, photons: Lanes) -> Lanes:
    """Of surface k, from what `_spread` left in `state`, with the fitted share of background."""
    signal = np.minimum(_total(share), 1.0)
    variance = ((1 - signal) * state[1, k] + signal * state[2, k]) / photons
    # Surfaces that coincide have no influence vector, and no precision.
    return where(variance > 0, np.sqrt(variance) * _total(share) / (signal * share[k]), np.inf)


@inner
def _levenberg_marquardt(
    grid: Grid,
    space: Workspace,
    max_step: float,
    photons: Lanes,
    moving: Lanes,
    reached: Lanes,
    to_beat: Lanes,
    state: LaneArray,
    kept: LaneArray,
    work: LaneArray,
) -> tuple[Lanes, Lanes]:
    """Move the positions in state[0] downhill, and put their fractions in state[1].

    The model is already linearised there, and has `reached` with the fractions in state[3]. The
    attempt ends when it has no prospect of going below `to_beat`. Returns r' W r, and where the
    steps ran out.
    """
    turns, share, trial, trial_share = state[0], state[1], state[2], state[3]
    surfaces, coefficients = len(turns), work[0]
    left = filled(np.inf, photons)
    predicted = curvature = filled(0.0, photons)
    least_damping = damping = 0.01 / (photons * max_step * max_step)
    for k in range(surfaces):
        trial[k], share[k] = turns[k], filled(0.0, photons)
    for _ in range(_STEPS):
        # A step that fell well short of its predicted gain was too long.
        poor = left - reached < 0.25 * predicted
        damping = where(poor, damping + 2 * curvature, np.maximum(0.25 * damping, least_damping))
        better = moving & (reached < left)
        left = where(better, reached, left)
        for k in range(surfaces):
            turns[k] = where(better, trial[k], turns[k])
            share[k] = where(better, trial_share[k], share[k])
        for i in range(len(kept)):
            for j in range(i + 1):
                kept[i, j] = where(better, space.products[i, j], kept[i, j])

        normal_equations(kept, share, 2 * surfaces, damping, space.system)
        predicted = left - solve(kept, space.system, 2 * surfaces, coefficients)
        length, weakest = filled(1e-300, photons), filled(1.0, photons)
        for k in range(surfaces):
            trial[k] = where(share[k] > 0, coefficients[surfaces + k] / share[k], 0.0)
            length += trial[k] * trial[k]
            weakest = np.minimum(coefficients[k], weakest)
        # A step over which the model is linear is taken without a check, and is the last.
        linear = (
            (length < _LINEAR * max_step * max_step) & (photons * predicted < 1) & (weakest >= 0)
        )
        last = moving & linear
        hopeful = left - _OPTIMISM * predicted < to_beat
        moving = moving & ~last & hopeful & (photons * predicted > _CONVERGED)
        shortened = np.minimum(max_step / np.sqrt(length), 1.0)
        for k in range(surfaces):
            trial[k] = turns[k] + shortened * trial[k]
            turns[k] = where(last, trial[k], turns[k])
            share[k] = where(last, coefficients[k], share[k])
        left = where(last, left - predicted, left)
        curvature = predicted / (length * shortened)
        predicted *= shortened * (2 - shortened)
        if not any_lane(moving):
            break
        linearise(grid, space, trial)
        reached = best_fractions(space, trial_share, work[1])
    return left, moving
