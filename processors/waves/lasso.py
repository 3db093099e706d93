"""Many small non-negative LASSO problems, solved on their Gram matrices.

Each minimises ½‖y − Wα‖² + λΣα over α ≥ 0 (the paper's equation 3), given G = WᵀW and c = Wᵀy.
What it explains is ‖y‖² − ‖y − Wα‖² = 2αᵀc − αᵀGα.
"""

import numpy as np
from numba import njit

from streamer.chunk import Floats, Mask

# The spherical wave is the sum of the others, and slow waves are all but equal.
RIDGE = 1e-9


@njit(cache=True, nogil=True)
def _solve(
    gram: Floats, c: Floats, sign: float, penalty: float, alpha: Floats, work: Floats
) -> float:
    """Lawson and Hanson's active set method. Fills `alpha`, and returns what it explains."""
    n = len(c)
    factor, trial, active = work[:n], work[n], work[n + 1]
    for i in range(n):
        alpha[i] = active[i] = 0.0
    for _ in range(3 * n):
        entering, steepest = -1, 1e-9 * penalty
        for i in range(n):
            slope = sign * c[i] - penalty
            for j in range(n):
                slope -= gram[i, j] * alpha[j]
            if not active[i] and slope > steepest:
                entering, steepest = i, slope
        if entering < 0:
            break
        active[entering] = 1.0
        for _ in range(n):
            # Cholesky on the active unknowns. The rows and columns of the others are skipped.
            for i in range(n):
                trial[i] = 0.0
                if active[i]:
                    total = sign * c[i] - penalty
                    for j in range(i + 1):
                        factor[i, j] = 0.0
                        if active[j]:
                            entry = gram[i, j]
                            for k in range(j):
                                entry -= factor[i, k] * factor[j, k]
                            if j < i:
                                factor[i, j] = entry / factor[j, j]
                                total -= factor[i, j] * trial[j]
                            else:
                                factor[i, i] = max(entry + RIDGE, RIDGE) ** 0.5
                    trial[i] = total / factor[i, i]
            reach, leaving = 1.0, -1
            for i in range(n - 1, -1, -1):
                if active[i]:
                    for j in range(i + 1, n):
                        if active[j]:
                            trial[i] -= factor[j, i] * trial[j]
                    trial[i] /= factor[i, i]
                    if trial[i] < 0 and alpha[i] / (alpha[i] - trial[i]) < reach:
                        reach, leaving = alpha[i] / (alpha[i] - trial[i]), i
            for i in range(n):
                alpha[i] += reach * (trial[i] - alpha[i])
            if leaving < 0:
                break
            alpha[leaving] = active[leaving] = 0.0
    explained = 0.0
    for i in range(n):
        explained += 2 * sign * alpha[i] * c[i]
        for j in range(n):
            explained -= alpha[i] * gram[i, j] * alpha[j]
    return explained


@njit(cache=True, nogil=True)
def solve_all(
    grams: Floats, products: Floats, penalties: Floats, wanted: Mask
) -> tuple[Floats, Floats]:
    """Solve with y and with −y, and keep the better; its coefficients carry the sign.

    `grams` is (problem, n, n), `products` (problem, onset, n) and `penalties` (problem,).
    `wanted` (problem, onset) says which to solve.

    Returns what each explains (problem, onset), and α (problem, onset, n).
    """
    problems, onsets, n = products.shape
    explained, alphas = np.zeros((problems, onsets)), np.zeros(products.shape)
    alpha, work = np.zeros(n), np.zeros((n + 2, n))
    for p in range(problems):
        for o in range(onsets):
            if wanted[p, o]:
                for sign in (1.0, -1.0):
                    energy = _solve(grams[p], products[p, o], sign, penalties[p], alpha, work)
                    if energy > explained[p, o]:
                        explained[p, o] = energy
                        for i in range(n):
                            alphas[p, o, i] = sign * alpha[i]
    return explained, alphas


def best_of(grams: Floats, products: Floats, penalties: Floats) -> int:
    """The problem that explains most at some onset. The last unknown is a mix of the others.

    No fit explains more than least squares, so only those that could beat a good one are solved.
    """
    n = grams.shape[1] - 1
    roots = np.linalg.inv(np.linalg.cholesky(grams[:, :n, :n] + RIDGE * np.eye(n)))
    scores = products[..., :n] @ roots.mT
    bounds = np.einsum("pon,pon->po", scores, scores)
    alone = abs(products).max(axis=2)
    enough = solve_all(grams, products, penalties, alone == alone.max())[0].max()
    explained = solve_all(grams, products, penalties, bounds >= enough * (1 - 1e-6))[0]
    return int(explained.max(axis=1).argmax())
